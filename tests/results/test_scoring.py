import numpy as np
import pandas as pd
import pytest
from oracle import correlated
from scipy.stats import multivariate_normal

import sparsecov


def density(fit, samples):
    return multivariate_normal(fit.mean, np.linalg.inv(fit.precision_in_data_units().toarray())).logpdf(samples).mean()


@pytest.mark.parametrize("standardize", [True, False])
def test_the_score_is_the_mean_log_density(samples, standardize):
    fit = sparsecov.fit(samples[:150], 0.2, standardize=standardize)
    others = samples[150:].copy()
    others[:, 3] = 7.0
    assert fit.score(others) == pytest.approx(density(fit, others))
    with pytest.raises(ValueError, match="has 11 variables, and the fit 12"):
        fit.score(others[:, 1:])


def test_new_samples_get_what_the_preparation_learnt(cli):
    table = pd.DataFrame(np.exp(correlated(90, 6) / 2), columns=[*"abcdef"]).assign(age=np.arange(90.0))
    train, test = table[:60], table[60:]
    train.to_csv("train.csv", index=False)
    test.to_csv("test.csv", index=False)
    test[[*"bacdef", "age"]].to_csv("moved.csv", index=False)
    test.drop(columns="a").assign(z=1.0).to_csv("other.csv", index=False)
    cli("path train.csv --lambdas 0.4,0.2 --transform log1p --regress-out age --exclude f -o p.h5")
    slope, intercept = np.polyfit(train.age, np.log1p(train[[*"abcde"]]), 1)
    residuals = np.log1p(test[[*"abcde"]]) - np.outer(test.age, slope) - intercept
    figures = cli("score p.h5 test.csv --lambda 0.2 --json").json
    expected = pytest.approx(density(sparsecov.load("p.h5", 0.2), residuals))
    assert figures == {"log_likelihood": expected, "n_samples": 30, "n_variables": 5}
    assert "has them elsewhere" in cli("score p.h5 moved.csv --lambda 0.2").err
    assert cli("score p.h5 other.csv --lambda 0.2").code == 1
    assert "pick one with --lambda" in cli("score p.h5 test.csv").err
