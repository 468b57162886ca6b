# A few genes that tell two kinds of cell apart:
#
#   sparsecov logistic cells.h5ad --config configs/logistic/cell-types.yaml
labels: condition  # A column of obs with two values.
lambda: 10         # The loss is a sum over samples, so more samples call for a larger value.
intercept: true
method: glmnet
memory: 8G
time-limit: 30m    # Stop in time to write the model so far.
