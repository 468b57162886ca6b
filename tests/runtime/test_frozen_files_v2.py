"""The kinds of file that release 0.2.0 added. They must open in every later release."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from watching import run

import sparsecov

# Each result's data, format version, objective, and score on that data.
RESULTS = {
    "prepared": ("table.csv", 1, 11.366802251683234, -0.5260274649),
    "pairwise": ("gaps.csv", 1, 14.180567961013205, -10.03064717),
    "ranks": ("gaps.csv", 1, 5.954443640078572, -56.41449638),
    "complete": ("gaps.csv", 2, 11.54105989626088, -2.652761509),
    "grid": ("grid.npy", 1, 10.847635191999311, -11.69125405),
    "reweighted": ("table.csv --lambda 0.3", 2, 12.772564905026531, -5.201755223),
    "fdr": ("table.csv", 1, 5.312038398493408, -3.990662159),
    "latent": ("table.csv", 2, 10.578597987785017, -4.781059069),
    "joint": ("table.csv", 2, 28.294687897044906, -5.726039707),
}
READING = "table.csv --exclude age --transform log1p --tol 1e-6"
COMMANDS = {
    "fdr": f"fit {READING} --fdr 0.05",
    "latent": f"fit {READING} --lambda 0.15 --latent 0.5",
    "joint": f"joint {READING} --groups kind --lambda 0.3 --coupling fused --strength 0.05",
}


@pytest.fixture(autouse=True)
def copies(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "v2", tmp_path, dirs_exist_ok=True)


def contents(path):
    """Every dataset and attribute, but those that tell of the writing."""
    found = {}

    def note(name, item):
        found.update({(name, key): value for key, value in item.attrs.items() if key not in ("output", "version")})
        if isinstance(item, h5py.Dataset):
            found[name] = item[()]

    with h5py.File(path) as file:
        note("/", file)
        file.visititems(note)
    return found


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole(name):
    sparsecov.load(f"{name}.h5").save("again.h5")
    frozen, again = contents(f"{name}.h5"), contents("again.h5")
    assert frozen["/", "format_version"] == RESULTS[name][1]
    np.testing.assert_equal({key: again.get(key) for key in frozen}, frozen)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_means_the_same(cli, name):
    data, _, objective, score = RESULTS[name]
    checked = cli(f"check {name}.h5 {data} --json").json
    assert (checked["optimal"], checked["objective"]) == (True, pytest.approx(objective))
    assert float(cli(f"score {name}.h5 {data}").out) == pytest.approx(score)


@pytest.mark.parametrize(("name", "kept"), [("fdr", 12), ("latent", 3), ("joint", 3)])
def test_a_checkpoint_resumes(name, kept):
    ended = run(f"{COMMANDS[name]} --checkpoint {name}.checkpoint --memory 64G -o resumed.h5")
    fit = sparsecov.load("resumed.h5")
    assert (ended.code, fit.iterations - ended.steps["sweep"]) == (0, kept)
    assert fit.objective == pytest.approx(RESULTS[name][2], rel=1e-10)
