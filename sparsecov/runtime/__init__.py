"""What a run has to work with: memory, threads, time and compiled kernels."""
