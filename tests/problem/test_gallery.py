import h5py
import numpy as np
import pytest

from sparsecov.cli.simulate import KIND
from sparsecov.problem import gallery


@pytest.mark.parametrize("kind", gallery.KINDS)
@pytest.mark.parametrize("p", [1, 2, 23])
def test_samples_have_the_inverse_as_their_covariance(kind, p):
    precision, rows = gallery.simulate(KIND.convert(kind), p, 20_000)
    white = np.vstack([*rows]) @ np.linalg.cholesky(precision.toarray())
    assert (precision != precision.T).nnz == 0
    np.testing.assert_allclose(white.T @ white / 20_000, np.eye(p), atol=0.04)


def test_the_graphs_are_as_documented():
    rng = np.random.default_rng(0)
    assert gallery.chain(3, rng).toarray().tolist() == [[1.25, -0.5, 0], [-0.5, 1.25, -0.5], [0, -0.5, 1.25]]
    assert gallery.lattice(9, rng)[[4]].toarray().tolist() == [[0, -0.25, 0, -0.25, 1.25, -0.25, 0, -0.25, 0]]
    assert gallery.lattice(9, rng).nnz == 9 + 2 * 12
    assert 2.7 * 1000 < (gallery.planar(1000, rng).nnz - 1000) / 2 <= 3 * 1000 - 6


def test_simulate_follows_its_seed_and_replaces_only_its_own_files(cli, samples):
    def drawn(seed):
        assert cli(f"simulate random --variables 30 --samples 7 -o s.h5 --seed {seed}").code == 0
        with h5py.File("s.h5") as file:
            return file["X"][:]

    assert drawn(1).shape == (7, 30)
    assert (drawn(1) == drawn(1)).all() and (drawn(1) != drawn(2)).all()
    assert "never overwritten" in cli("simulate chain --variables 3 --samples 3 -o x.h5").err
    assert "fewer --variables" in cli("simulate chain --variables 1e12 --samples 3 -o s.h5").err
