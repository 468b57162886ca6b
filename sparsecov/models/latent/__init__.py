"""A sparse matrix less one of low rank, for data with hidden factors."""
