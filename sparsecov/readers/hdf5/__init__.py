"""HDF5, and the formats that are conventions on top of it."""
