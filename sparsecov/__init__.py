"""Sparse inverse covariance estimation for large graphical models."""
