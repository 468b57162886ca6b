"""A model or an engine that is only added to its registry is solved, stored, checked and resumed like the others."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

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


NEW_ENGINE = """
from dataclasses import replace
from sparsecov.engines.glasso.traits import GLASSO
TWIN = replace(GLASSO, name="twin", automatic=False)
"""
NEW_MODEL = """
from sparsecov.models.lasso.model import PlainLasso
class Halved(PlainLasso):
    flag, methods, searchable = "--method halved", {"halved": "halves lambda"}, False
    is_asked_for = classmethod(lambda cls, values: values.get("method") == "halved")
    def solve(self, covariance, penalty, settings, *others):
        return super().solve(covariance, penalty.with_lambda(penalty.lam / 2), type(settings)(), *others)
"""


def test_a_new_engine_or_model_takes_one_file_and_one_registry(samples, tmp_path):
    package = shutil.copytree(Path(sparsecov.__file__).parent, tmp_path / "copy" / "sparsecov")

    def add(folder, source, before, after):
        (package / folder / "new.py").write_text(source)
        listing = package / folder / "registry.py"
        listing.write_text(listing.read_text(encoding="utf-8").replace(before, after), encoding="utf-8")

    def run(command):
        environment = os.environ | {"PYTHONPATH": str(package.parent)}
        words = [sys.executable, "-m", "sparsecov", *command.split()]
        return subprocess.run(words, env=environment, capture_output=True, encoding="utf-8")

    add("engines", NEW_ENGINE, "HOMES = {", 'HOMES = {"twin": "sparsecov.engines.new:TWIN",')
    listed = "MODELS: list[type[Model]] = ["
    add("models", NEW_MODEL, listed, f"from sparsecov.models.new import Halved\n{listed}Halved, ")
    described = " ".join(run("fit --help").stdout.split())
    assert "|twin|" in described and "|halved|" in described and "halved halves lambda" in described
    assert "twin for" in run("fit x.h5 --lambda 0.15 --method twin").stderr
    halved = json.loads(run("fit x.h5 --lambda 0.3 --method halved --json").stdout)
    assert halved["objective"] == pytest.approx(sparsecov.load("x.lambda0.15.h5").objective)
    assert "use `fit` on each group" in run("joint x.h5 x.h5 --lambda 0.3 --method halved").stderr


@pytest.mark.parametrize("solve", [sparsecov.fit, sparsecov.path, sparsecov.joint])
def test_a_method_that_no_registry_has_is_refused(samples, solve):
    data = [samples, samples] if solve is sparsecov.joint else samples
    with pytest.raises(ValueError, match=r"method must be one of auto, .*cwoa, not 'closed-form'"):
        solve(data, [0.3] if solve is sparsecov.path else 0.3, method="closed-form")
