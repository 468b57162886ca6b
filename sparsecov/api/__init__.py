"""Whole jobs, from an input to a result, for the command line and for Python callers alike."""
