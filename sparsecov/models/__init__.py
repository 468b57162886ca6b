"""The objectives that sparsecov minimises, one to a folder."""
