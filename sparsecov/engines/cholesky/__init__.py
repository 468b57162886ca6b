"""A quasi-Newton method on a working set of pairs, with exact gradients from the sparse factor."""
