"""A model that is only added to the registry is solved, stored, checked and resumed like the others."""

import subprocess
import sys
from dataclasses import dataclass, replace

import h5py
import numpy as np
import pytest

import sparsecov
from sparsecov.api import library
from sparsecov.models import registry
from sparsecov.models.lasso.model import PlainLasso
from sparsecov.problem.options import POSITIVE, option


@dataclass(frozen=True, kw_only=True)
class Magnified(PlainLasso):
    """The lasso at a multiple of λ."""

    factor: float | None = option(None, POSITIVE, "The multiple.")

    flag = "--factor"
    searchable = False

    @classmethod
    def is_asked_for(cls, values):
        return values.get("factor") is not None

    def solve(self, covariance, penalty, *others):
        lam = self.factor * penalty.lam
        found = super().solve(covariance, penalty.with_lambda(lam), *others)
        arrays = {"magnified/lambda": np.full((1, 2), lam), "magnified/twice": 2 * found.precision}
        return replace(found, arrays=arrays, figures={"magnified": lam})

    def certify(self, covariance, penalty, precision, arrays, *others):
        penalty = penalty.with_lambda(arrays["magnified/lambda"][0, 1])
        return super().certify(covariance, penalty, precision, arrays, *others)

    def phrases(self, plain):
        return [*plain, f"times {self.factor:g}"]


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(registry, "MODELS", [*registry.MODELS, Magnified])
    monkeypatch.setattr(library, "FIT_OPTIONS", [*library.FIT_OPTIONS, *Magnified.options()])


def test_its_arrays_and_figures_are_stored_and_certified(cli, samples):
    fit = sparsecov.fit("x.h5", 0.3, factor=3)
    assert fit.objective == pytest.approx(sparsecov.fit("x.h5", 0.9).objective)
    fit.save("r.h5")
    back = sparsecov.load("r.h5")
    assert back.figures == {"magnified": 3 * 0.3} and back.arrays.keys() == fit.arrays.keys()
    assert (back.arrays["magnified/twice"] != 2 * fit.precision).nnz == 0
    assert cli("info r.h5 --json").json["magnified"] == 3 * 0.3 and "times 3" in cli("info r.h5").out
    assert cli("check r.h5 x.h5").code == 0
    with h5py.File("r.h5", "r+") as file:
        file["magnified/lambda"][:] = 0.3
    assert cli("check r.h5 x.h5").code == 3


@pytest.mark.parametrize("other", [{"factor": 4}, {}])
def test_its_options_identify_a_checkpoint(samples, other):
    sparsecov.fit(samples, 0.3, factor=3, checkpoint="c")
    with pytest.raises(ValueError, match=r"another problem.*factor"):
        sparsecov.fit(samples, 0.3, checkpoint="c", **other)


def test_it_goes_with_no_other_model_and_no_search(samples):
    with pytest.raises(ValueError, match="each ask for a model"):
        sparsecov.fit(samples, edges=3, method="cwoa", factor=3)
    with pytest.raises(ValueError, match="a search for lambda"):
        sparsecov.fit(samples, select="ebic", factor=3)


def test_the_command_line_knows_the_models_without_numpy():
    code = "import sys, sparsecov.cli.main; print({'numpy', 'sparsecov.models.registry'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "{'sparsecov.models.registry'}\n"
