# A grid of temperatures, less the warming and the largest patterns that move a whole continent:
#
#   sparsecov fit A1B_north_america.nc --config configs/climate.yaml
remove-factors: 3
time-series: true
lambda: 0.7
