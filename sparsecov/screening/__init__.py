"""One pass over S that finds the pairs that matter and the connected components."""
