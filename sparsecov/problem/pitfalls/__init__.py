"""What in the data would give a misleading graph, and the option that cures it."""
