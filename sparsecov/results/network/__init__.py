"""A fit as a graph: its components, its modules, and the part of it near some variables."""
