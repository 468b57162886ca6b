"""One file for each step. `plan.py` puts them in order."""
