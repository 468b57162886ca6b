# A gene network from single-cell counts, inside the limits of a batch job:
#
#   sparsecov fit counts.h5ad --config configs/single-cell.yaml
transform: lognorm # Counts are skewed, and cells differ in depth.
lambda: 0.5        # Add --dry-run to see how dense this makes the graph.
memory: 8G         # The peak of the whole process. Keep it a little under the job's limit.
threads: 8
time-limit: 3h50m  # Stop in time to write the answer so far.
