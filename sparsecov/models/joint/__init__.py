"""Several groups of samples, whose graphs are fitted together."""
