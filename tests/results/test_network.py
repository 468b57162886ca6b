"""Modules, parts of a graph, and the exports that carry them."""

import io
from pathlib import Path

import anndata
import h5py
import networkx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from sparsecov.models.solution import LOADINGS
from sparsecov.results.network.nodes import nodes_of
from sparsecov.runtime.memory import Budget

AMPLE = Budget(2**40)
NAMES = ["alone", "=x", "a,b", *(f"g{k}" for k in range(3, 12))]
# Two cliques with one weak edge between them, a pair, and a variable without edges.
COMPONENTS = [2, 1, 1, *[0] * 9]
MODULES = [3, 2, 2, *[1] * 4, *[0] * 5]


def table(run):
    assert run.code == 0, run.err
    return pd.read_csv(io.StringIO(run.out), sep="\t", float_precision="round_trip")


@pytest.fixture
def fit(make_fit, monkeypatch):
    monkeypatch.setattr("sparsecov.results.stripes._ENTRIES_AT_ONCE", 7)
    rng = np.random.default_rng(0)
    upper = np.triu(np.equal.outer(MODULES, MODULES) * rng.choice([-1, 1], (12, 12)) * rng.uniform(0.5, 1, (12, 12)), 1)
    upper[6, 7] = 0.1
    precision = sp.csr_array(upper + upper.T + np.diag(np.arange(6.0, 18)))
    stability = abs(precision).tocsr()
    stability.data[stability.data == 0.1] = 0
    stars = {"stability": stability, "selection": {"lambda": np.array([0.5]), "edges": np.array([18])}}
    made = make_fit(12, NAMES, precision=precision, **stars, arrays={LOADINGS: rng.random((12, 2))})
    made.save("fit.h5")
    return made


def test_the_list_of_nodes(cli, fit):
    nodes = table(cli("export fit.h5 --nodes -o -"))
    degrees = [0, 1, 1, 3, 3, 3, 4, 5, 4, 4, 4, 4]
    assert nodes.to_dict("list") == {"name": NAMES, "degree": degrees, "component": COMPONENTS, "module": MODULES}
    assert "the 11 with edges are in 3 modules" in cli("export fit.h5 --nodes -o n.csv").err
    assert Path("n.csv").read_text().splitlines()[2:4] == ["'=x,1,1,2", '"a,b",1,1,2']


def test_modules_are_repeatable_connected_and_as_good_as_those_of_networkx(make_fit):
    fit = make_fit(300)
    modules = nodes_of(fit.precision, AMPLE).module
    assert np.array_equal(modules, nodes_of(fit.precision_in_data_units(), AMPLE).module)
    graph = networkx.from_scipy_sparse_array(abs(fit.partial_correlations()) - sp.eye_array(300))
    graph.remove_edges_from([*networkx.selfloop_edges(graph)])
    ours = [np.flatnonzero(modules == module).tolist() for module in range(modules.max() + 1)]
    assert all(networkx.is_connected(graph.subgraph(members)) for members in ours)
    theirs = networkx.community.louvain_communities(graph, seed=0)
    assert networkx.community.modularity(graph, ours) > 0.98 * networkx.community.modularity(graph, theirs)


def test_without_edges_each_variable_is_a_module(cli, make_fit):
    make_fit(3, precision=sp.eye_array(3, format="csr")).save("empty.h5")
    assert table(cli("export empty.h5 --nodes -o -"))["module"].tolist() == [0, 1, 2]
    assert table(cli("export empty.h5 --around 1 -o -")).empty


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ("--around g3", [3, 4, 5, 6]),
        ("--around g3 --hops 2", [3, 4, 5, 6, 7]),
        ("--around g3 --hops 1000000000", [*range(3, 12)]),
        ("--around a,b --around g1? --hops 0", [2, 10, 11]),
    ],
)
def test_a_part_has_the_figures_of_the_whole(cli, fit, options, kept):
    names = [NAMES[k] for k in kept]
    line = "export fit.h5 -o - --columns stability --units data"
    edges = table(cli(line))
    inside = edges[edges.source.isin(names) & edges.target.isin(names)]
    assert table(cli(f"{line} {options}")).values.tolist() == inside.values.tolist()
    nodes = table(cli("export fit.h5 --nodes -o -"))
    assert table(cli(f"export fit.h5 --nodes -o - {options}")).values.tolist() == nodes.iloc[kept].values.tolist()


def test_stability_is_a_column_only_on_request(cli, fit):
    assert [*table(cli("export fit.h5 -o -"))] == ["source", "target", "precision", "partial_correlation"]
    edges = table(cli("export fit.h5 -o - --columns precision,stability"))
    assert edges.shape[1] == 5
    assert edges.stability.tolist() == [0 if value == 0.1 else abs(value) for value in edges.precision]


def test_graphml_and_anndata_carry_every_figure(cli, fit):
    fit.save("g.graphml")
    graph = networkx.read_graphml("g.graphml")
    assert graph.edges["g3", "g4"]["stability"] == fit.stability[3, 4] and graph.edges["g6", "g7"]["stability"] == 0
    expected = {"name": "g7", "diagonal": 13, "mean": fit.mean[7], "scale": fit.scale[7], "degree": 5, "component": 0}
    expected |= {"module": 0, "loading_1": fit.loadings[7, 0], "loading_2": fit.loadings[7, 1]}
    assert graph.nodes["g7"] == expected
    assert cli("export fit.h5 --around g6 -o part.h5ad").code == 0
    part = anndata.read_h5ad("part.h5ad")
    assert part.var["module"].to_dict() == dict(zip(NAMES[3:8], MODULES[3:8], strict=True))
    assert np.array_equal(part.varp["stability"].toarray(), fit.stability.toarray()[3:8, 3:8])
    assert np.array_equal(part.varm["loadings"], fit.loadings[3:8])


def test_modules_that_do_not_fit_are_refused_or_left_out_aloud(cli, fit, monkeypatch):
    monkeypatch.setattr("sparsecov.results.network.nodes._BYTES_PER_ENTRY", 2**40)
    refused = cli("export fit.h5 --nodes -o -")
    assert (refused.code, refused.out) == (1, "") and "too small for finding the modules" in refused.err
    assert "has no components or modules" in cli("export fit.h5 -o g.graphml").err
    assert "module" not in networkx.read_graphml("g.graphml").nodes["g3"]


def user_file(names):
    var = pd.DataFrame({"module": np.arange(len(names))}, index=names)
    anndata.AnnData(np.arange(2.0 * len(names)).reshape(2, -1), var=var, uns={"mine": 1}).write_h5ad("data.h5ad")


def test_a_copy_matches_by_name_and_keeps_what_the_user_had(cli, fit):
    user_file(["other", *NAMES[:0:-1]])
    before = Path("data.h5ad").read_bytes()
    run = cli("export fit.h5 --into data.h5ad -o out.h5ad")
    assert "lacks 'alone'" in run.err and "var/sparsecov_module" in run.err
    copy = anndata.read_h5ad("out.h5ad")
    assert Path("data.h5ad").read_bytes() == before
    assert (copy.X.ravel().tolist(), copy.var["module"].tolist(), copy.uns["mine"]) == ([*range(24)], [*range(12)], 1)
    assert copy.var["sparsecov_module"].tolist()[1:] == [*map(str, MODULES[:0:-1])]
    assert copy.var.loc["other", ["degree", "component", "sparsecov_module"]].isna().all()
    matrices = {
        "precision": fit.precision,
        "partial_correlation": fit.partial_correlations(),
        "stability": fit.stability,
    }
    for name, matrix in matrices.items():
        assert np.array_equal(copy.varp[name].toarray(), np.pad(matrix.toarray()[:0:-1, :0:-1], (1, 0)))
    assert np.array_equal(copy.varm["loadings"][1:], fit.loadings[:0:-1])


def test_a_second_copy_replaces_the_figures_of_the_first(cli, fit, make_fit):
    user_file(NAMES)
    cli("export fit.h5 --into data.h5ad -o first.h5ad")
    anndata.read_h5ad("first.h5ad").write_h5ad("first.h5ad")
    make_fit(12).save("unnamed.h5")
    assert "in order" in cli("export unnamed.h5 --into first.h5ad -o second.h5ad").err
    copy = anndata.read_h5ad("second.h5ad")
    assert [*copy.var] == ["module", "degree", "component", "sparsecov_module"]
    assert {*copy.varp, *copy.varm} == {"precision", "partial_correlation"}


def test_a_copy_never_writes_through_a_link(cli, fit):
    user_file(NAMES)
    with h5py.File("linked.h5ad", "w") as file:
        file["var"] = h5py.ExternalLink("data.h5ad", "var")
    assert "would not stand alone" in cli("export fit.h5 --into linked.h5ad -o out.h5ad").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--around G3 -o out.tsv", "no variable 'G3'; the nearest is 'g3'"),
        ("--around g3,g4 -o out.tsv", "repeat --around"),
        ("--hops 2 -o out.tsv", "only with --around"),
        ("--nodes -o out.mtx", "--nodes writes a .tsv"),
        ("--columns q_value -o out.tsv", "comes from a fit with --fdr"),
        ("--columns stable -o out.tsv", "takes stability"),
        ("--columns stability -o out.npz", "adds to the edge list"),
        ("--into data.h5ad -o out.tsv", "must end with .h5ad"),
        ("--into data.h5ad -o data.h5ad", "never overwritten"),
        ("--into data.h5ad -o out.h5ad", "has none of the fit's variables"),
        ("--into fit.h5 -o out.h5ad", "is not AnnData"),
        ("--into absent.h5ad -o out.h5ad", "absent.h5ad"),
    ],
)
def test_a_slip_is_refused(cli, fit, options, message):
    user_file(["u", "v"])
    run = cli(f"export fit.h5 {options}")
    assert run.code in (1, 2) and message in run.err and not [*Path().glob("*out*")]
