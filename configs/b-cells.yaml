# The genes of one type of cell, from the PBMC sample of scanpy, whose values are logged already:
#
#   sparsecov fit 10x_pbmc68k_reduced.h5ad --config configs/b-cells.yaml
dataset: raw/X                # X is scaled, so it no longer shows which values were zero.
where: bulk_labels=CD19+ B    # A column of obs.
min-nonzero: 10
regress-out: [n_counts, percent_mito]
lambda: 0.4
