"""Objectives that other solvers reached on public data, and the verdict of an outside judge."""

import runpy

import h5py
import numpy as np
import pytest
from oracle import solved

# From pyquic's published path for er692, and from R's QUIC for the others.
ER692 = {1.0: 1171.6578, 0.9: 1136.1222, 0.8: 1097.9438, 0.7: 1053.0555, 0.6: 995.6587, 0.5: 923.1042}
ANSWERS = {
    "er692": (0.5, 923.10424603, 4961),
    "fmri_roi": (0.1, 24.24841285, 158),
    "stocks": (0.1, 381.3304403, 8712),
    "pbmc68k_reduced": (0.1, 753.5869584, 10629),
    "golub": (0.6, 4433.061239, 23088),
}
CASES = [(name, "auto") for name in ANSWERS] + [("er692", "bcd-ic"), ("er692", "quic"), ("fmri_roi", "bcgd")]


def read(shared, name):
    with h5py.File(shared / "data" / f"{name}.h5") as file:
        return file["X"][:]


@pytest.mark.parametrize(("name", "method"), CASES)
def test_known_answers(shared, name, method, runtime):
    lam, objective, edges = ANSWERS[name]
    samples = read(shared, name)
    answer = solved(samples, lam, runtime, method=method)
    verdict = runpy.run_path(shared / "tools" / "check_result.py")["judge"](samples, answer.precision, lam)
    assert verdict["kkt"] <= answer.certificate.kkt + 1e-9 <= 1e-4
    assert verdict["objective"] == pytest.approx(objective, rel=1e-7)
    assert verdict["edges"] == pytest.approx(edges, abs=6)


def test_the_published_path_of_er692(shared, runtime):
    found = [solved(read(shared, "er692"), lam, runtime).certificate.objective for lam in ER692]
    np.testing.assert_allclose(found, list(ER692.values()), atol=1e-4)
