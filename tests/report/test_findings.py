"""The network, the tables and the search box of a report."""

import html
import itertools
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from sparsecov.problem.preparation.record import Preparation
from sparsecov.problem.preparation.steps.named_variables import ExcludedVariables
from sparsecov.report import drawing, plots, scene, search
from sparsecov.results.network.nodes import nodes_of
from sparsecov.runtime.memory import Budget

AMPLE = Budget(2**40)
MARKUP = "</script><img src=x>$"
SETTINGS = {"standardize": True, "penalize_diagonal": True, "transform": "none", "tol": 1e-4, "method": "auto"}
SETTINGS |= {"covariance": False}


def lists_in(page):
    return json.loads(re.search(r'id="graph">(.*?)</script>', page)[1])


@pytest.fixture
def fit(make_fit):
    stability = make_fit(12).precision.astype(bool) * 0.85
    caveats = {
        "warnings": ["one <b>factor"],
        "preparation": Preparation((ExcludedVariables(typed=("z",), kept=np.arange(12)),), ("--exclude: left out 1",)),
    }
    stars = {"stability": stability, "selection": {"lambda": np.array([0.5]), "edges": np.array([13])}}
    made = make_fit(12, [MARKUP, *"abcdefghijk"], **stars, settings=SETTINGS, **caveats)
    made.save("fit.h5")
    return made


def test_a_page_opens_with_its_caveats_and_reads_without_scripts(cli, fit):
    page = cli("report fit.h5 -o -").out
    assert page.count("</script>") == 2 and "<img src=x" not in page
    plain = re.sub(r"(?s)<script.*?</script>", "", page)
    order = ["one &lt;b&gt;factor", "--exclude: left", "verdict warned", ">Network<", ">Modules<", ">Strongest edges<"]
    assert sorted(order, key=plain.index) == order
    edges = fit.edge_list()
    top = np.argmax(abs(edges.partial_correlation))
    cells = edges.source[top], edges.target[top], f"{edges.partial_correlation[top]:.3f}", "0.85"
    assert "stability</th></tr><tr>" + "".join(f"<td>{html.escape(cell)}</td>" for cell in cells) in plain
    rows = np.array(re.findall(r"</span>\d+</td><td>(\d+)</td><td>(\d+)</td><td>(\d+)</td>", plain), int)
    assert rows[:, 1].sum() + rows[:, 2].sum() / 2 == fit.edges


def test_a_page_without_room_for_modules_says_so_and_keeps_the_rest(cli, fit, monkeypatch):
    monkeypatch.setattr("sparsecov.results.network.nodes._BYTES_PER_ENTRY", 2**40)
    monkeypatch.setattr(plots, "image", lambda *_: b"")
    page = cli("report fit.h5 -o -").out
    assert "modules are left out" in page and "use --memory" in page and ">Strongest edges<" in page
    assert [module for _, _, module, _ in lists_in(page)] == [None] * 12


def test_an_empty_graph_is_not_green_and_has_no_figure(cli, make_fit):
    make_fit(3, precision=sp.eye_array(3, format="csr"), settings=SETTINGS).save("empty.h5")
    assert '"verdict warned"><b>The graph is empty.' in cli("report empty.h5 -o -").out
    assert "no network to draw" in cli("report empty.h5 -o figure.png").err


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_the_network_alone(cli, fit, kind, start):
    assert f"all {fit.edges} edges" in cli(f"report fit.h5 -o figure.{kind}").err
    content = Path(f"figure.{kind}").read_bytes()
    assert content.startswith(start) and b"<img" not in content
    assert kind != "svg" or b"&lt;/script&gt;" in content


def test_a_crowded_network_has_connected_cores_and_labels_that_stay_apart(make_fit, monkeypatch):
    monkeypatch.setattr(scene, "MOST_VARIABLES", 80)
    monkeypatch.setattr(scene, "MOST_EDGES", 75)
    precision = make_fit(200).precision
    shown = scene.scene_of(precision, nodes_of(precision, AMPLE), AMPLE)
    assert 60 < len(set(shown.variables)) == len(shown.variables) <= 80
    assert len(shown.edges.source) == 75 and {*shown.edges.source, *shown.edges.target} == {*range(len(shown.points))}
    for module in set(shown.modules):
        core = shown.variables[shown.modules == module]
        assert connected_components(precision[core][:, core])[0] == 1
    boxes = []

    def draw(axes):
        drawing.modules_network(shown, lambda variable: f"a long name {variable}", axes)
        axes.figure.draw_without_rendering()
        boxes.extend(label.get_window_extent() for label in axes.texts)

    plots.image(draw, (6, 4))
    assert 20 < len(boxes) < 80
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(("limit", "note"), [(10**6, "every variable"), (6000, "strongest"), (2000, "only the")])
def test_the_search_holds_the_strongest_neighbours_within_its_size(make_fit, monkeypatch, limit, note):
    monkeypatch.setattr(search, "MOST_BYTES", limit)
    monkeypatch.setattr("sparsecov.results.stripes._ENTRIES_AT_ONCE", 25)
    root = np.random.default_rng(0).normal(size=(40, 40))
    fit = make_fit(40, precision=sp.csr_array(root @ root.T))
    section = search.search_section(fit.precision, np.full(40, 39), None, str, AMPLE)
    lists = lists_in(section)
    assert note in section and len(json.dumps(lists, separators=",:")) <= limit
    partial = fit.partial_correlations().toarray()[: len(lists), : len(lists)] - np.eye(len(lists))
    for row, (_, _, _, pairs) in zip(partial, lists, strict=True):
        strongest = np.argsort(-abs(row))[: max(3, len(pairs) // 2)]
        assert pairs == np.c_[strongest, np.rint(1e4 * row[strongest])].ravel().tolist()


def test_a_browser_finds_the_neighbours(cli, fit):
    if (browser := shutil.which("chromium")) is None:
        pytest.skip("Chromium is not installed")
    probe = """<script>onload = () => {
        const box = document.querySelector("input");
        box.value = "IMG";
        box.dispatchEvent(new Event("input"));
        const shown = [...document.querySelectorAll("#found, #neighbours button")].map((each) => each.textContent);
        document.title = JSON.stringify([shown, [...document.images].map((image) => image.naturalWidth)]);
    }</script>"""
    Path("probe.html").write_text(probe + cli("report fit.h5 -o -").out, "utf-8")
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking", "--disable-sync"]
    flags += ["--disable-component-update", "--user-data-dir=profile", *["--no-sandbox"] * (os.geteuid() == 0)]
    dom = subprocess.check_output([browser, *flags, "--dump-dom", Path("probe.html").absolute().as_uri()], text=True)
    (found, *neighbours), widths = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))
    expected = {fit.variable_names[k] for k in fit.precision[[0]].indices} - {MARKUP}
    assert found.startswith(f"{MARKUP} has {len(expected)} edge") and set(neighbours) == expected != set()
    assert len(widths) == 6 and min(widths) > 0


def test_tested_edges_are_known_by_their_rate_and_not_by_lambda(cli, samples):
    edges = cli("fit x.h5 --fdr 0.05 --json -o tested.h5").json["edges"]
    assert cli("report tested.h5").err.endswith("tested.html: the edges at a false discovery rate of 0.05\n")
    verdict = f"{edges} edges among 12 variables are significant at a false discovery rate of 0.05."
    assert verdict in Path("tested.html").read_text("utf-8")
