# Raw counts from Cell Ranger, normalised and filtered:
#
#   sparsecov fit filtered_feature_bc_matrix.h5 --config configs/raw-counts.yaml
transform: lognorm    # The depth of each cell would otherwise make all genes correlate.
min-nonzero: 10       # Genes that are seen in only a few cells correlate by chance.
most-variable: 3000
lambda: 0.1
