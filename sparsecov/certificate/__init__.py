"""The evidence for a matrix: kkt over all pairs, the objective and the gap."""
