"""Everyday slips, each of which must be named."""

from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest

import sparsecov


@pytest.fixture
def counts():
    values = np.random.default_rng(0).poisson(50, (40, 60)).astype(float)
    return pd.DataFrame(values, [f"s{k}" for k in range(40)], [f"g{k}" for k in range(60)])


@pytest.mark.parametrize("name", ["Total", "Length", "SD"])
def test_a_row_that_is_no_sample_is_named(name, counts, cli):
    counts.T.to_csv("clean.csv")
    assert "warning" not in cli("fit clean.csv --transpose --lambda 0.9").err
    counts.loc[name] = {"Total": counts.sum(), "Length": np.arange(60) * 50.0 + 500, "SD": counts.std()}[name]
    counts.iloc[3, 7] = np.nan
    counts.T.to_csv("genes.csv")
    assert f"sample 40 ('{name}') of genes.csv" in cli("fit genes.csv --transpose --lambda 0.9 --missing drop").err
    counts.to_parquet("samples.parquet")
    assert f"sample 40 ('{name}') of" in cli("fit samples.parquet --lambda 0.9 --missing mean").err


def test_a_sample_without_values_is_named(counts, cli):
    counts.T.assign(Description="na").to_csv("genes.csv")
    refused = cli("fit genes.csv --transpose --lambda 0.9")
    assert refused.code == 1
    assert "sample 40 ('Description')" in refused.err
    assert "no value at all" in refused.err
    assert "first being 40 ('Description')" in cli("fit genes.csv --transpose --lambda 0.9 --missing mean").err


def test_one_triangle_of_a_covariance_is_not_sent_to_missing(cli):
    Path("s.csv").write_text("a,b,c\n1,,\n0.5,1,\n0.2,0.3,1\n")
    refused = cli("fit s.csv --covariance --lambda 0.1")
    assert "both sides of the diagonal" in refused.err
    assert "--missing" not in refused.err


def test_a_frame_keeps_its_row_numbers_with_a_warning(counts):
    counts.insert(0, "Unnamed: 0", np.random.default_rng(0).permutation(40))
    with pytest.warns(UserWarning, match="'Unnamed: 0' .* make it the index"):
        assert sparsecov.fit(counts, 0.9).n_variables == 61


def test_an_anndata_object_is_told_what_to_give(counts):
    with pytest.raises(ValueError, match="to_df"):
        sparsecov.fit(anndata.AnnData(counts), 0.9)


def test_other_tools_names_for_lambda(samples, cli):
    Path("run.yaml").write_text("data: x.h5\nrho: 0.3\n")
    assert "--lambda" in cli("fit x.h5 --alpha 0.3").err
    assert "'lambda'" in cli("fit --config run.yaml").err
    with pytest.raises(TypeError, match="'lam'"):
        sparsecov.fit(samples, alpha=0.3)


def test_a_flag_replaces_the_way_in_which_a_config_decides_lambda(samples, cli):
    Path("given.yaml").write_text("data: x.h5\nlambda: 0.99\n")
    Path("rule.yaml").write_text("data: x.h5\nselect: ebic\ngamma: 0\nlambdas: [0.21, 0.11]\n")
    assert cli("fit --config given.yaml --edges 5 --json").json["edges"] == 5
    assert cli("fit --config rule.yaml --lambda 0.3 --json").json["lambda"] == 0.3
    assert cli("fit --config rule.yaml --select cv -o cv.h5").code == 0
    assert sparsecov.load("cv.h5").settings["lambdas"] == [0.21, 0.11]
    assert cli("fit --config given.yaml --edges 5 --lambda 0.3").code == 2


def test_a_checkpoint_is_not_taken_for_the_transposed_data(samples, cli):
    assert cli("fit x.h5 --lambda 0.9 --checkpoint run.checkpoint").code == 0
    refused = cli("fit x.h5 --lambda 0.9 --checkpoint run.checkpoint --transpose")
    assert refused.code == 1
    assert "differs in the number of variables" in refused.err


def test_check_sees_other_names_and_another_scale(counts, cli):
    counts.to_csv("counts.csv")
    counts.set_axis(counts.columns[::-1], axis=1).to_csv("renamed.csv")
    cli("fit counts.csv --lambda 0.4 -o fit.h5")
    assert "warning" not in cli("check fit.h5 counts.csv").err
    assert "variable 0 is 'g59' there, but 'g0'" in cli("check fit.h5 renamed.csv").err
    with h5py.File("fit.h5", "r+") as file:
        file["scale"][3] *= 1.01
    assert cli("check fit.h5 counts.csv").code == 3


@pytest.mark.parametrize("method", ["bcd-ic", "quic"])
@pytest.mark.parametrize("unit", [1e-6, 1e-2, 1e6])
def test_a_warm_start_in_other_units_does_no_harm(method, unit, samples):
    start = sparsecov.fit(samples * unit, 0.3 * unit**2, standardize=False)
    assert sparsecov.fit(samples, 0.3, standardize=False, warm_start=start, method=method).status == "converged"
