"""Sparse and dense matrices, their factors and their orderings. Nothing here knows of λ."""
