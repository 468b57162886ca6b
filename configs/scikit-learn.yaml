# The problem that scikit-learn's GraphicalLasso(alpha=0.1) solves:
#
#   sparsecov fit samples.csv --config configs/scikit-learn.yaml
lambda: 0.1
standardize: false        # S is the covariance, so lambda is in the data's units, squared.
penalize-diagonal: false
