# Daily prices, with a row for each date and empty cells before a stock was listed:
#
#   sparsecov fit prices.csv --config configs/prices.yaml
transform: log-return
missing: pairwise     # Dropping the days with a gap would keep only those after the last listing.
min-nonzero: 60       # A stock needs so many prices.
remove-factors: 1     # The market.
lambda: 0.1
