"""Reading inputs, and writing results, exports and checkpoints."""
