"""Result files and exports, read back by the libraries that they are for."""

import csv
import errno
import os
import re
import tracemalloc
from pathlib import Path

import anndata
import h5py
import networkx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

import sparsecov
from sparsecov.problem.penalty import Pairs, Penalty
from sparsecov.results import fit_file, fit_writing
from sparsecov.results.outputs import EXPORTS
from sparsecov.results.result import FORMAT_VERSION
from sparsecov.runtime.errors import InputError, SparsecovError
from sparsecov.runtime.memory import Budget

AWKWARD = ["a\tb", 'say "x"', "two\nlines", "<&>'", "=1+1", "@x", "-2", "+A1", "é,ü;", " pad ", "cr\r", "007", "NA"]


def same(left, right):
    return left.shape == right.shape and (sp.csr_array(left) != sp.csr_array(right)).nnz == 0


@pytest.fixture
def fit(make_fit, monkeypatch):
    monkeypatch.setattr("sparsecov.results.stripes._ENTRIES_AT_ONCE", 7)
    monkeypatch.setattr("sparsecov.results.elements._VALUES_AT_ONCE", 7)
    monkeypatch.setattr("sparsecov.results.elements._NAMES_AT_ONCE", 5)
    return make_fit(len(AWKWARD), AWKWARD)


def expected_edges(fit):
    a, names = fit.precision.toarray(), fit.variable_names
    pairs = zip(*np.nonzero(np.triu(a, 1)), strict=True)
    return [(names[i], names[j], a[i, j], -a[i, j] / (np.sqrt(a[i, i]) * np.sqrt(a[j, j]))) for i, j in pairs]


def test_the_result_opens_without_our_code(fit):
    fit.save("fit.h5")
    with h5py.File("fit.h5") as file:
        assert [file.attrs[name] for name in ("format", "format_version", "kind")] == ["sparsecov", 1, "fit"]
        assert (file.attrs["lambda"], file.attrs["edges"]) == (0.5, len(expected_edges(fit)))
        assert np.isnan(file.attrs["gap"])
        assert same(anndata.io.read_elem(file["precision"]), fit.precision)
        assert list(file["variable_names"].asstr()) == AWKWARD
        assert set(file["history"]) == {"component", "iteration", "seconds", "objective", "kkt", "edges"}


def test_a_fit_comes_back_whole_also_from_a_group(make_fit):
    empty, pairs = Pairs(np.empty(0, int), np.empty(0, int)), Pairs(np.array([0]), np.array([2]), np.array([0.25]))
    fit = make_fit(5, n_samples=None, _penalty=Penalty(0.5, overrides=pairs, support=empty), _refit_support=empty)
    fit.save("fit.h5")
    with h5py.File("fit.h5", "r+") as file:
        fit_writing.write_fit_group(file.create_group("fits/0"), fit)
        nested = fit_file.read_fit_group(file["fits/0"], Budget(2**40))
    for back in (sparsecov.load("fit.h5"), nested):
        assert same(back.precision, fit.precision)
        assert (back.variable_names, back.n_samples, back._penalty.zeros) == (None, None, None)
        assert (back.engines, back.settings, back.peak_memory_bytes) == (fit.engines, fit.settings, 2**33)
        assert (len(back._penalty.support), len(back._refit_support), *back._penalty.overrides.values) == (0, 0, 0.25)
        np.testing.assert_equal([back.mean, back.scale, back.history], [fit.mean, fit.scale, fit.history])


def test_the_edge_list_reads_back_exactly(fit):
    fit.save("e.tsv")
    table = pd.read_csv("e.tsv", sep="\t", keep_default_na=False, float_precision="round_trip")
    assert list(table.columns) == ["source", "target", "precision", "partial_correlation"]
    assert list(table.itertuples(index=False)) == expected_edges(fit) == list(zip(*fit.edge_list(), strict=True))


def test_csv_keeps_formulas_from_running(make_fit):
    make_fit(len(AWKWARD), AWKWARD, precision=sp.csr_array(np.eye(len(AWKWARD)) + 0.5)).save("e.csv")
    with open("e.csv", newline="", encoding="utf-8") as stream:
        found = {name for row in list(csv.reader(stream))[1:] for name in row[:2]}
    assert found == {"'" + name if name in ("=1+1", "@x", "+A1") else name for name in AWKWARD}


def test_scipy_reads_the_matrices(fit):
    fit.save("a.mtx")
    fit.save("a.npz")
    assert same(sp.csr_array(scipy.io.mmread("a.mtx")), fit.precision)
    assert same(sp.load_npz("a.npz"), fit.precision)
    assert np.load("a.npz")["variable_names"].tolist() == AWKWARD


def test_networkx_reads_the_graph(fit, make_fit):
    fit.save("g.graphml")
    graph = networkx.read_graphml("g.graphml")
    assert all(re.fullmatch(r"[\w.:-]+", node) or not node.isascii() for node in graph)
    graph = networkx.relabel_nodes(graph, dict(graph.nodes("name")))
    assert list(graph.nodes("diagonal")) == list(zip(AWKWARD, fit.precision.diagonal(), strict=True))
    assert [(a, b, *data.values()) for a, b, data in graph.edges(data=True)] == expected_edges(fit)
    make_fit(2, ["bell\a", "nul\0"]).save("g.graphml")
    assert [name for _, name in networkx.read_graphml("g.graphml").nodes("name")] == [r"bell\x07", r"nul\x00"]


def test_graphml_ids_are_distinct_name_tokens_and_plain_names_stay(make_fit):
    ids = {"MT-CO1.2": "MT-CO1.2", "IL1β": "IL1β", "a b": "a_x0020_b", "a_x0020_b": "a_x005F_x0020_b"}
    ids |= {"CD4+": "CD4_x002B_", "2×": "2_x00D7_", "": "_x0041_", "_x0041_": "_x005F_x0041_"}
    make_fit(len(ids), [*ids]).save("g.graphml")
    assert list(networkx.read_graphml("g.graphml")) == [*ids.values()]


@pytest.mark.filterwarnings("error")
def test_anndata_reads_the_export_and_its_own_files_are_safe(fit):
    fit.save("a.h5ad")
    fit.save("a.h5ad")
    back = anndata.read_h5ad("a.h5ad")
    assert list(back.var_names) == list(back.obs_names) == AWKWARD
    assert same(back.X, fit.precision) and same(back.varp["precision"], fit.precision)
    assert same(back.varp["partial_correlation"], fit.partial_correlations())
    assert (back.uns["sparsecov"]["lambda"], list(back.var["scale"])) == (0.5, list(fit.scale))
    back.write_h5ad("a.h5ad")
    with pytest.raises(SparsecovError, match="never overwritten"):
        fit.save("a.h5ad")


def test_export_in_the_units_of_the_data(fit, cli):
    fit.save("fit.h5")
    assert cli("export fit.h5 -o a.npz --units data").code == 0
    assert same(sp.load_npz("a.npz"), fit.precision.toarray() / np.outer(fit.scale, fit.scale))
    assert [cli(f"export fit.h5 -o {name}").code for name in ("a.h5", "a.xlsx", "a")] == [2, 2, 2]


@pytest.mark.parametrize("extension", [".h5", *EXPORTS])
@pytest.mark.filterwarnings("ignore:.*has no components or modules")
def test_writing_takes_little_memory(fit, make_fit, monkeypatch, extension):
    monkeypatch.setattr("sparsecov.results.network.nodes._BYTES_PER_ENTRY", 2**40)  # Modules have their own budget.
    monkeypatch.setattr("sparsecov.results.stripes._ENTRIES_AT_ONCE", 300)
    monkeypatch.setattr("sparsecov.results.elements._VALUES_AT_ONCE", 3000)
    monkeypatch.setattr("sparsecov.results.elements._NAMES_AT_ONCE", 100)
    large = make_fit(4000, [f"{index:0100}" for index in range(4000)])
    fit.save(f"imports{extension}")
    tracemalloc.start()
    large.save(f"large{extension}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400_000


def test_a_failed_write_leaves_the_earlier_result(fit, monkeypatch):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "")

    fit.save("fit.h5")
    before = Path("fit.h5").read_bytes()
    monkeypatch.setattr(fit_writing, "write_history", full_disk)
    with pytest.raises(SparsecovError, match="No space left"):
        fit.save("fit.h5")
    assert (os.listdir(), Path("fit.h5").read_bytes()) == (["fit.h5"], before)


def test_links_pipes_and_permissions_are_kept(fit):
    Path("real.tsv").touch(0o600)
    Path("link.tsv").symlink_to("real.tsv")
    fit.save("link.tsv")
    assert Path("link.tsv").is_symlink() and Path("real.tsv").stat().st_mode & 0o777 == 0o600
    os.mkfifo("pipe.tsv")
    with open(os.open("pipe.tsv", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        fit.save("pipe.tsv")
        assert reader.read() == Path("real.tsv").read_bytes() != b""


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: file.attrs.modify("format_version", FORMAT_VERSION + 1), "upgrade sparsecov"),
        (lambda file: file.attrs.modify("kind", "logistic"), "not of `fit`"),
        (lambda file: file.attrs.pop("format"), "not a sparsecov result"),
        (lambda file: file.pop("scale"), "damaged"),
        (lambda file: file["precision/indices"].__setitem__(0, 99), "damaged"),
    ],
)
def test_a_result_that_cannot_be_trusted_is_refused(fit, damage, message):
    fit.save("fit.h5")
    with h5py.File("fit.h5", "r+") as file:
        damage(file)
    with pytest.raises(InputError, match=message):
        sparsecov.load("fit.h5")
