"""Maximum likelihood with exactly K edges, by coordinate-wise optimisation (Yuan, Tan and Zheng).

Everything here is on the scale of correlations: the objective has no penalty, so the graph does not depend on units.
"""
