"""The graphical lasso: from S to its components, and from their answers to one matrix."""
