"""Dual column descent, for components whose W fits in memory."""
