# A whole run. From the root of the checkout:
#
#   sparsecov simulate chain --variables 10000 --samples 500 -o chain.h5
#   sparsecov fit --config configs/demo.yaml
#
# Paths are relative to this file. A flag beats the key of the same name.
data: ../chain.h5
lambda: 0.3
output: ../chain.fit.h5
