# One fMRI run, less its confounds:
#
#   sparsecov fit cortex.h5 --annotations cortex_confounds.tsv --config configs/fmri.yaml
#
# A table of fMRIPrep has hundreds of columns. Pick from it, as in [trans_*, rot_*, csf, white_matter, cosine*].
regress-out: '*'
min-nonzero: 1        # Leaves out the medial wall, which is zero throughout.
time-series: true
lambda: 0.8
