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


@pytest.fixture
def visits():
    table = pd.DataFrame(correlated(120, 4), columns=[*"abcd"])
    table = table.assign(kind=["B", "T"] * 60, year=np.repeat([2020, 2021, 2022], 40))
    table.to_csv("visits.csv", index=False)
    return table


@pytest.mark.parametrize(
    ("fitted", "asked", "scored"),
    [
        ("--where kind=B --where year<2022", "", "kind == 'B' and year < 2022"),
        ("--where kind=B --where year<2022", "--where year=2022", "kind == 'B' and year == 2022"),
        ("--where year<2022", "--where kind=T", "kind == 'T' and year < 2022"),
        ("--exclude year", "--where year>2020", "year > 2020"),
    ],
)
def test_a_condition_replaces_those_of_the_fit_on_its_column(cli, visits, fitted, asked, scored):
    cli(f"fit visits.csv --lambda 0.2 {fitted} -o fit.h5")
    run, fit, others = cli(f"score fit.h5 visits.csv {asked}"), sparsecov.load("fit.h5"), visits.query(scored)
    assert float(run.out) == pytest.approx(density(fit, others[[*"abcd"]]))
    assert ("as in the fit, --where keeps only" in run.err) == ("--where" in fitted)


@pytest.mark.filterwarnings("ignore:.*left out")
def test_a_condition_from_python(visits):
    fit = sparsecov.fit(visits, 0.2, where="kind=B", exclude="year")
    assert fit.score(visits, where="kind=T") == pytest.approx(density(fit, visits[[*"abcd"]][1::2]))
    with pytest.raises(ValueError, match="no sample has 'b' as its 'kind'"):
        fit.score(visits, where="kind!=b")
