"""`export` and `report` read a result a piece at a time, inside `--memory`."""

import shutil
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse as sp

from sparsecov.models.solution import INFERENCE
from sparsecov.problem.penalty import Pairs
from sparsecov.report.graph import overview_of
from sparsecov.results.fit_file import streaming_fit
from sparsecov.results.outputs import EXPORTS
from sparsecov.runtime.memory import Budget

AMPLE = Budget(2**40)


@pytest.fixture
def pieces_of(monkeypatch):
    def limit(size):
        monkeypatch.setattr("sparsecov.results.stripes._ENTRIES_AT_ONCE", size)
        monkeypatch.setattr("sparsecov.results.elements._VALUES_AT_ONCE", size)

    return limit


def peak_of(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize("extension", [".tsv", ".mtx", ".graphml"])
@pytest.mark.parametrize("units", ["fit", "data"])
def test_a_streamed_export_is_that_of_the_fit_in_memory(cli, make_fit, pieces_of, extension, units):
    plain = make_fit(30)
    arrays = {path: k * sp.triu(plain.precision, 1, "csr") for k, path in enumerate(INFERENCE.values(), 2)}
    make_fit(30, arrays=arrays).save("fit.h5")
    precision = plain.precision_in_data_units() if units == "data" else plain.precision
    make_fit(30, arrays=arrays, precision=precision).save(f"whole{extension}")
    pieces_of(7)
    assert cli(f"export fit.h5 -o streamed{extension} --units {units}").code == 0
    assert Path(f"streamed{extension}").read_text() == Path(f"whole{extension}").read_text()


@pytest.fixture
def dense_result(make_fit, pieces_of):
    """The size of a stored matrix, which has as large a list of pairs beside it."""
    precision = sp.csr_array(np.eye(250) + 1)
    make_fit(250, precision=precision, _refit_support=Pairs(*precision.nonzero())).save("fit.h5")
    pieces_of(500)
    return 12 * precision.nnz


@pytest.mark.parametrize("extension", EXPORTS)
def test_an_export_never_holds_the_matrix(cli, dense_result, make_fit, extension, monkeypatch):
    # Only the modules need the graph whole, and they are left out where they do not fit.
    monkeypatch.setattr("sparsecov.results.network.nodes._BYTES_PER_ENTRY", 2**40)
    make_fit(5).save("small.h5")
    assert cli(f"export small.h5 -o imports{extension}").code == 0
    assert peak_of(lambda: cli(f"export fit.h5 -o out{extension} --units data")) < dense_result / 2
    assert Path(f"out{extension}").stat().st_size > dense_result / 4


def test_a_report_holds_only_the_positions(dense_result, monkeypatch):
    monkeypatch.setattr("sparsecov.report.graph._CELLS", 10)
    with streaming_fit("fit.h5", AMPLE) as fit:
        assert overview_of(fit.precision, AMPLE).pattern.sum() == 250 * 249
        assert peak_of(lambda: overview_of(fit.precision, AMPLE)) < 0.6 * dense_result


@pytest.mark.parametrize("command", ["export fit.h5 -o out.tsv", "report fit.h5 -o out.html"])
def test_a_budget_that_is_too_small_is_refused_with_one_that_works(cli, command):
    shutil.copy(Path(__file__).parents[1] / "fixtures/v1/fit.h5", "fit.h5")
    refused = cli(f"{command} --memory 20M")
    assert refused.code == 1 and not [*Path().glob("out.*")]
    assert cli(f"{command} --memory {refused.err.split('--memory ')[1].split()[0]}").code == 0


def test_damage_shows_before_any_output_and_an_unsorted_matrix_is_still_read(cli, make_fit):
    make_fit(3, precision=sp.csr_array(np.eye(3) + np.outer([1, 2, 3], [1, 2, 3]))).save("fit.h5")
    expected = cli("export fit.h5 -o -").out
    with h5py.File("fit.h5", "r+") as file:
        for part in file["precision/indices"], file["precision/data"]:
            part[:3] = part[:3][::-1]
    assert cli("export fit.h5 -o -").out == expected
    with h5py.File("fit.h5", "r+") as file:
        file["precision/indices"][-1] = 3
    damaged = cli("export fit.h5 -o -")
    assert (damaged.code, damaged.out) == (1, "") and "damaged" in damaged.err
