from pathlib import Path

import h5py
import numpy as np
import pytest

import sparsecov

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DISTANCE = abs(np.subtract.outer(range(12), range(12))) / 10


def test_weights_are_penalties_times_lambda(samples):
    ours, meant = sparsecov.fit(samples, 2, weights=DISTANCE), sparsecov.fit(samples, 2, penalties=2 * DISTANCE)
    np.testing.assert_allclose(ours.precision.toarray(), meant.precision.toarray(), atol=1e-12)
    beaten = sparsecov.fit(samples, 0.3, weights=[(0, 1, 0.0), (1, 2, 9.0)], penalties=[(0, 1, 9.0)])
    assert beaten.precision.diagonal(1)[:3].astype(bool).tolist() == [False, False, True]
    assert sparsecov.fit(samples, 0, weights=[(0, 1, np.inf)]).edges == 65


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_paths_and_rules_scale_the_weights(samples, scale):
    weights = scale * DISTANCE
    fits = sparsecov.path(samples, weights=weights)
    assert fits[0].edges == 0 < fits[1].edges
    assert sparsecov.fit(samples, weights=weights, select="ebic").precision.diagonal(1).all()
    assert sparsecov.fit(samples, weights=weights, edges=14).edges == 14


def test_penalties_that_leave_lambda_nothing_point_to_weights(samples):
    with pytest.warns(UserWarning, match="no effect.*weights"):
        sparsecov.fit(samples, penalties=DISTANCE, select="ebic")


@pytest.mark.parametrize(
    ("kind", "tangent"),
    [
        ("mcp", lambda size, plain: np.maximum(0, 0.2 - size / 2)),
        ("scad", lambda size, plain: np.where(size <= 0.2, 0.2, np.maximum(0, 0.74 - size) / 2.7)),
        ("adaptive", lambda size, plain: 0.2 / np.maximum(plain, 1e-300)),
    ],
)
def test_a_reweighted_fit_is_stationary_for_its_penalty(samples, kind, tangent):
    options = {"penalize_diagonal": False, "tol": 1e-8}
    plain, a = (sparsecov.fit(samples, 0.2, reweight=each, **options).precision.toarray() for each in (None, kind))
    gradient, weights = np.corrcoef(samples.T) - np.linalg.inv(a), tangent(abs(a), abs(plain)) * (1 - np.eye(12))
    assert abs(a - plain).max() > 0.1 and a.diagonal(1).any()
    assert abs(gradient + weights * np.sign(a))[a != 0].max() < 0.01 * 0.2
    assert (abs(gradient) <= weights + 1e-7)[a == 0].all()


@pytest.mark.parametrize(
    ("command", "version"),
    [
        ("fit x.h5 --lambda 0.2 --reweight adaptive", 1),
        ("fit x.h5 --select ebic --reweight mcp --weights w.tsv", 1),
        ("path x.h5 --lambdas 0.3,0.1 --reweight scad", 2),
        ("path x.h5 --lambdas 0.3,0.1 --weights w.tsv", 2),
    ],
)
def test_the_weights_are_stored_for_the_check(cli, samples, command, version):
    Path("w.tsv").write_text("0\t1\t0.1\n1\t2\t3\n")
    assert cli(f"{command} -o r.h5").code == 0
    Path("w.tsv").unlink()
    assert cli("check r.h5 x.h5").code == 0
    with h5py.File("r.h5") as file:
        assert file.attrs["format_version"] == version


def test_other_models_refuse_them(cli, samples):
    assert "--reweight cannot go with" in cli("fit x.h5 --method cwoa --edges 3 --reweight mcp").err
