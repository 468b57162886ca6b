"""A sparse Cholesky factor held as dense panels, and what it gives: log det A, entries of W and solves."""
