"""Files that format version 1 wrote. They must open in every later release."""

import shutil
from pathlib import Path

import pytest
from watching import judged, run

import sparsecov

OBJECTIVE = 592.6591991529581


@pytest.fixture(autouse=True)
def copies(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "v1", tmp_path, dirs_exist_ok=True)


def test_a_result_opens(cli):
    fit = sparsecov.load("fit.h5")
    assert (fit.status, fit.lam, fit.edges, fit.iterations, fit.objective) == ("converged", 0.62, 186, 6, OBJECTIVE)
    assert judged("samples.h5", "fit.h5", 0.62) <= 1e-6
    assert cli("check fit.h5 samples.h5 --json").json["objective"] == pytest.approx(OBJECTIVE, rel=1e-10)
    assert cli("export fit.h5 -o -").out.count("\n") == 1 + 186


def test_a_path_opens(cli):
    assert [cli(f"export path.h5 --lambda {lam} -o -").out.count("\n") - 1 for lam in (0.8, 0.7)] == [4, 36]
    assert cli("check path.h5 samples.h5").code == 0


def test_a_model_opens(cli):
    figures = cli("check logistic.h5 samples.h5 --json").json
    assert (figures["optimal"], figures["nonzeros"], figures["objective"]) == (True, 15, pytest.approx(6.51956975138))
    assert cli("predict logistic.h5 samples.h5").code == 0


def test_a_config_means_the_same(cli):
    assert cli("fit --config config.yaml --memory 64G").json["objective"] == pytest.approx(OBJECTIVE, rel=1e-10)


@pytest.mark.parametrize(("checkpoint", "tiles", "first_iteration"), [("screening", 1, 1), ("solving", 0, 3)])
def test_a_checkpoint_resumes(checkpoint, tiles, first_iteration):
    ended = run(f"fit --config config.yaml --checkpoint {checkpoint}.checkpoint --memory 64G -o resumed.h5")
    fit = sparsecov.load("resumed.h5")
    assert (ended.code, ended.steps["tile"], fit.iterations - ended.steps["sweep"] + 1) == (0, tiles, first_iteration)
    assert fit.objective == pytest.approx(OBJECTIVE, rel=1e-10)
