import numpy as np
from oracle import correlated, covariance_matrix, judge

import sparsecov


def test_a_checkpoint_does_not_mix_up_the_fits_on_one_support(tmp_path):
    samples, band = correlated(100, 20), abs(np.subtract.outer(np.arange(20), np.arange(20))) <= 1
    s, options = covariance_matrix(samples), {"support": band, "checkpoint": tmp_path / "path.checkpoint"}
    for fit in sparsecov.path(samples, [0.02, 0.01, 0.005], **options):
        assert judge(s, np.where(band, fit.lam, np.inf), fit.precision)[0] <= 1e-4
    refit = sparsecov.fit(samples, 0.01, support=band, refit=True, checkpoint=tmp_path / "refit.checkpoint")
    assert judge(s, np.where(band, 0, np.inf), refit.precision)[0] <= 1e-4
