"""The Fit, result files, exports and checkpoints."""
