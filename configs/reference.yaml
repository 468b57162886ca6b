# Every key of `sparsecov fit --config`, at its default. A key without a value is not set.
# Paths are relative to this file, and a flag beats the key of the same name.

# Input
data:                     # The input file; - is standard input.
dataset:                  # The matrix to read, where the file holds several.
transpose: false          # The rows are the variables.
feature-type:             # One type of 10x feature, such as Gene Expression.
mask:                     # An image whose nonzero cells are kept.
covariance: false         # The input is S itself.
n-samples:                # The number of samples behind such an S.

# Preparing the data
annotations:              # A table with a row for each sample; by default the input's own.
where:                    # Conditions on the samples, such as [type=B cell, age>=18].
missing-value:            # Numbers that mean missing, such as [-99, -98].
transform: none           # Or log1p, lognorm, clr, log-return, rank, nonparanormal.
variables:                # Names or patterns to keep, such as [CD3E, CD4], or @FILE.
exclude:                  # Names or patterns to leave out, such as MT-*.
min-nonzero:              # Keep the variables that are nonzero in so many samples.
most-variable:            # Keep so many variables, of largest variance.
regress-out:              # Annotations, such as [age, factor(batch)], or '*' for all.
remove-factors:           # Remove so many principal components.
missing: error            # Or drop (samples), mean, or pairwise.

# Problem
lambda:                   # Larger gives fewer edges. Between 0 and 1 when standardised.
standardize: true
penalize-diagonal: true
penalties:                # A file of `variable, variable, lambda` lines, or a whole matrix.
weights:                  # Likewise, but multiplied by lambda.
zeros:                    # A file of pairs that are held at zero.
support:                  # A file of the only pairs that may be nonzero.
reweight:                 # Fit again with the weights of mcp, scad or adaptive.
refit: false              # Follow the fit with an unpenalised one on its support.
latent:                   # Allow for hidden factors at this penalty: larger gives fewer.

# In place of lambda
fdr:                      # Keep the edges that are significant at this false discovery rate.
edges:                    # Find the lambda that gives this many edges.
select:                   # Choose lambda by ebic-refit, ebic, cv or stars.
lambdas:                  # The grid to select from, such as [0.9, 0.8, 0.7].
gamma: 0.5                # Of ebic and ebic-refit.
folds: 5                  # Of cv.
subsamples: 20            # Of stars.
stars-threshold: 0.1
time-series: false        # The samples are in time order.

# Solver
method: auto              # Or bcd-ic, glasso, cholesky, quic, bcgd; or cwoa, with edges.
multilevel: true
tol: 1e-4                 # The fit has converged when kkt is at most this.
max-iter: 1000
block-size:               # Columns in a block of bcd-ic.
warm-start:               # An earlier result.
seed: 0

# Resources
memory:                   # Such as 500M or 2G.
threads:
time-limit:               # Such as 90s, 1h30m or 12:00:00.
scheduler:                # A trusted Dask scheduler: an address, a scheduler file, or local.
checkpoint:               # A file that keeps the progress, so that the same run resumes.
checkpoint-interval: 5m

# Output
output:                   # A result (.h5), an export (.tsv .csv .mtx .npz .graphml .h5ad), or -.
json: false
quiet: false
verbose: false
dry-run: false
