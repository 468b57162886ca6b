"""Side-by-side measurements of sparsecov and its peers; `scripts/benchmark` is the entry point."""
