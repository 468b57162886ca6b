"""A fit in the formats of other tools, written a piece at a time."""
