"""A prepared fit from the command line: its header, its result, its check and its checkpoint."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from preparing import CELLS, COUNTS, GENES, N, cells_file, design_of, lognorm, residuals

import sparsecov
from sparsecov.api.inputs import read_data
from sparsecov.problem.settings import Reading
from sparsecov.runtime.errors import SettingError

STEPS = "--where age>25 --where kind!=NK --transform lognorm --variables @genes.txt --most-variable 8 "
STEPS += "--annotations notes.csv --regress-out factor(batch) --regress-out age --remove-factors 1"
NOISE = np.random.default_rng(0).standard_normal((N, 6))


@pytest.fixture
def files():
    Path("genes.txt").write_text("\n".join(GENES[2:]))
    CELLS[::-1].to_csv("notes.csv")
    return cells_file("csr")


def test_the_result_repeats_its_steps_without_the_other_files(cli, files, runtime):
    run = cli(f"fit {files} {STEPS} --lambda 0.2 -o fit.h5 --json")
    kept = np.flatnonzero((CELLS.age > 25) & (CELLS.kind != "NK"))
    assert (run.json["n_samples"], run.json["n_variables"]) == (len(kept), 8)
    for line in (
        f"--where: kept {len(kept)} of 90 samples",
        "--variables: kept 22 of 24",
        "--remove-factors: removed 1",
    ):
        assert line in run.err
        assert line in cli("info fit.h5").out
    fit = sparsecov.load("fit.h5")
    with h5py.File("fit.h5") as file:
        assert [GENES[index] for index in file["variable_index"]] == fit.variable_names
        assert_array_equal(file["variable_index"], fit.variable_index)
        assert_array_equal(file["sample_index"], kept)
    applied, _ = read_data(files, Reading.pick(fit.settings), runtime, steps=fit.preparation.steps)
    assert_allclose(applied.values.std(axis=1), fit.scale)

    Path("genes.txt").unlink()
    Path("notes.csv").unlink()
    assert cli(f"check fit.h5 {cells_file('tiles')} --json").json["optimal"]
    assert "another fingerprint" in cli(f"check fit.h5 {cells_file('csr', COUNTS * 2)}").err


def test_a_table_with_its_own_annotations_is_checked(cli):
    CELLS.assign(**{f"x{k}": NOISE[:, k] for k in range(6)}).to_csv("all.csv")
    run = cli("path all.csv --regress-out age,kind --where batch>0 --lambdas 0.2,0.1 -o path.h5")
    assert "warning" not in run.err
    assert cli("check path.h5 all.csv --json").json["optimal"]


def test_a_checkpoint_of_other_steps_is_refused(cli, files):
    command = f"fit {files} {STEPS} --lambda 0.2 --checkpoint run.ckpt"
    assert cli(command).code == 0
    assert "resuming" in cli(command).err
    assert "differs in --remove-factors" in cli(command.replace("--remove-factors 1", "")).err
    assert "differs in --where" in cli(command.replace("age>25", "age>26")).err
    CELLS.assign(age=CELLS.age * 1.000001).to_csv("notes.csv")
    assert "is of other data" in cli(command).err


def test_lists_and_paths_in_a_config(cli, files):
    Path("runs").mkdir()
    Path("runs/a.yaml").write_text(
        "data: ../csr.h5ad\nannotations: ../notes.csv\nvariables: @../genes.txt\nexclude: [g3, 'g1*']\nlambda: 0.5\n"
        "where:\n  - kind=B cell\n  - kind=NK\nmissing-value: [-99, -98]\n"
    )
    run = cli("fit --config runs/a.yaml --json")
    assert (run.json["n_samples"], run.json["n_variables"]) == ((CELLS.kind != "T cell").sum(), 11)
    assert cli("fit --config runs/a.yaml --where batch=0 --json").json["n_samples"] == 30
    assert "an input" in cli("fit --config runs/a.yaml -o notes.csv").err
    assert "a file of its own" in cli("fit --config runs/a.yaml --checkpoint genes.txt").err


@pytest.mark.filterwarnings("ignore")
def test_regression_lowers_the_count_in_the_ebic():
    design = design_of(CELLS, ["age"], ["kind"])
    ours = sparsecov.path(NOISE, [0.1], annotations=CELLS, regress_out="age,kind")[0]
    theirs = sparsecov.path(np.cov(residuals(NOISE, design).T), [0.1], covariance=True, n_samples=N - 3)[0]
    assert (ours.n_samples, ours.ebic) == (N, pytest.approx(theirs.ebic))


@pytest.mark.filterwarnings("ignore")
def test_cross_validation_scores_samples_that_the_regression_has_not_seen():
    covariates = np.random.default_rng(1).standard_normal((N, 25))
    fit = sparsecov.fit(
        NOISE, select="cv", folds=3, lambdas=[5], annotations=covariates, regress_out="*", penalize_diagonal=False
    )
    design, scores = np.column_stack([np.ones(N), covariates]), []
    for fold in np.split(np.arange(N), 3):
        train = np.delete(np.arange(N), fold)
        left = NOISE - design @ np.linalg.lstsq(design[train], NOISE[train])[0]
        variance = left[train].var(axis=0)
        scores.append(-((left[fold] ** 2).mean(axis=0) / variance + np.log(2 * np.pi * variance)).sum() / 2)
    assert fit.selection["log_likelihood"][0] == pytest.approx(np.mean(scores))


def test_pairs_may_name_variables_that_were_left_out(cli, files):
    Path("zeros.csv").write_text("g2,g3\nMT-ND1,g2\n")
    assert (
        cli(f"fit {files} --transform lognorm --variables g2,g3,g4 --zeros zeros.csv --lambda 0.001 -o fit.h5").code
        == 0
    )
    fit = sparsecov.load("fit.h5")
    assert_allclose(fit.mean, lognorm(COUNTS)[:, 2:5].mean(axis=0))
    assert (fit.edges, fit.precision[0, 1]) == (2, 0)


def test_warnings_are_stored(cli):
    np.save("x.npy", np.column_stack([NOISE, NOISE[:, 0], np.ones(N)]))
    shown = [line[9:] for line in cli("fit x.npy --lambda 0.5 -o fit.h5").err.splitlines() if line[:8] == "warning:"]
    assert len(shown) == 2
    assert sparsecov.load("fit.h5").warnings == shown
    assert shown[0] in cli("info fit.h5").out


def test_options_that_need_whole_samples():
    gappy = np.where(np.eye(N, 6), np.nan, NOISE)
    with pytest.raises(SettingError, match=r"pairwise.* gives only S"):
        sparsecov.fit(gappy, select="cv", missing="pairwise")
    with pytest.raises(SettingError, match=r"remove.factors.* acts on samples"):
        sparsecov.fit(np.eye(3), 0.1, covariance=True, remove_factors=1)
