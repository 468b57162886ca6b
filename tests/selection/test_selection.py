import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.covariance import GraphicalLasso as Theirs

import sparsecov
from sparsecov.estimators import GraphicalLasso
from sparsecov.problem import gallery

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GRID = [0.6, 0.48, 0.38, 0.3, 0.24, 0.19, 0.15, 0.12, 0.09, 0.06]


def draw(kind, p, n):
    return np.vstack([*gallery.simulate(kind, p, n, 1)[1]])


@pytest.mark.parametrize(
    ("problem", "ebic", "score", "stars", "cv"),
    [
        (("chain", 40, 200), 0.15, 7455.9, 0.19, 0.12),
        (("random", 50, 400), 0.12, 18640.2, 0.19, 0.06),
        (("lattice", 36, 120), 0.6, 4320.0, 0.24, 0.12),
    ],
)
def test_rules_choose_as_huge_and_scikit_learn_did(problem, ebic, score, stars, cv):
    x = draw(*problem)
    fit = sparsecov.fit(x, select="ebic", lambdas=GRID)
    assert (fit.lam, fit.selection["ebic"].min()) == (ebic, pytest.approx(score, abs=0.1))
    assert sparsecov.fit(x, select="cv", lambdas=GRID, standardize=False, penalize_diagonal=False).lam == cv
    fit = sparsecov.fit(x, select="stars", lambdas=GRID, subsamples=20)
    assert abs(GRID.index(fit.lam) - GRID.index(stars)) <= 1
    fit.save("stars.h5")
    stability = sparsecov.load("stars.h5").stability
    assert stability.nnz == fit.precision.nnz and 0 <= stability.data.min() < 1 == stability.data.max()


def test_ebic_recovers_a_chain_and_explains_an_empty_graph():
    assert np.count_nonzero(sparsecov.fit(draw("chain", 1000, 500), select="ebic").precision.diagonal(1)) >= 990
    with pytest.warns(UserWarning, match="empty graph"):
        assert sparsecov.fit(np.random.default_rng(0).normal(size=(100, 30)), select="ebic").edges == 0


def test_the_grid_extends_itself():
    fit = sparsecov.fit(draw("planar", 400, 600), select="ebic")
    assert len(fit.selection["lambda"]) > 10 and fit.lam > fit.selection["lambda"][-1]


@pytest.mark.parametrize(("wanted", "found"), [(0, 0), (1, 1), (7, 7), (20, 20), (1000, 66)])
def test_a_number_of_edges(samples, wanted, found):
    assert sparsecov.fit(samples, edges=wanted).edges == found


def test_a_path_is_checked_picked_and_loaded(cli, samples):
    fits = cli("path x.h5 --lambdas 0.2,0.5,0.3 --json").json["fits"]
    assert [each["lambda"] for each in fits] == [each.lam for each in sparsecov.load("x.path.h5")] == [0.5, 0.3, 0.2]
    assert [each["optimal"] for each in cli("check x.path.h5 x.h5 --json").json["fits"]] == [True] * 3
    assert cli("info x.path.h5 --lambda 0.3 --json").json["edges"] == fits[1]["edges"]
    assert cli("export x.path.h5 --lambda 0.2 -o -").out.count("\n") == fits[2]["edges"] + 1
    assert "pick one" in cli("export x.path.h5 -o -").err
    assert cli("path x.h5 --time-limit 0").code == 3
    assert sparsecov.load("x.path.h5")[-1].status == "time_limit"


def test_the_published_path(shared):
    fits = sparsecov.path(shared / "data/er692.h5", [1, 0.9, 0.8, 0.7, 0.6, 0.5], covariance=True)
    published = [1171.6578, 1136.1222, 1097.9438, 1053.0555, 995.6587, 923.1042]
    assert [each.objective for each in fits] == pytest.approx(published, abs=1e-4)


def test_tall_data_has_one_fingerprint():
    x = np.random.default_rng(0).normal(size=(300_000, 8))
    assert sparsecov.fit(x, 0.5)._fingerprint == sparsecov.fit(x, select="cv", lambdas=[0.5], folds=2)._fingerprint


def test_an_unstored_penalty_is_the_default(samples):
    sp.save_npz("p.npz", sp.csr_array(([5.0], ([0], [1])), shape=(12, 12)))
    ours, meant = sparsecov.fit(samples, 0.3, penalties="p.npz"), sparsecov.fit(samples, 0.3, zeros=[(0, 1)])
    assert (ours.edges, ours.objective) == (meant.edges, pytest.approx(meant.objective))


def test_the_estimator_stands_in_for_scikit_learns(check_estimator):
    check_estimator(GraphicalLasso(0.1))
    x = draw("chain", 12, 200) + 0.3
    for centered in False, True:
        ours = GraphicalLasso(0.1, tol=1e-8, assume_centered=centered).fit(x)
        theirs = Theirs(0.1, tol=1e-10, enet_tol=1e-12, assume_centered=centered).fit(x)
        np.testing.assert_allclose(ours.precision_, theirs.precision_, atol=1e-5)
        np.testing.assert_allclose(ours.covariance_, theirs.covariance_, atol=1e-5)
        assert ours.score(x[:50]) == pytest.approx(theirs.score(x[:50]))


def test_a_report_keeps_names_as_text(cli, samples):
    import pandas as pd

    sparsecov.fit(pd.DataFrame(samples, columns=[f"<i>$\x01{k}$" for k in range(12)]), select="ebic").save("f.h5")
    assert cli("report f.h5").code == 0
    page = Path("f.html").read_text()
    assert "<i>" not in page and "&lt;i&gt;" in page and "http" not in page.replace("http-equiv", "").split("base64")[0]
    if (browser := shutil.which("chromium")) is None:
        pytest.skip("Chromium is not installed")
    probe = "<script>onload=()=>{document.title=JSON.stringify([...document.images].map(i=>i.naturalWidth))}</script>"
    Path("probe.html").write_text(probe + page)
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--user-data-dir=profile", "--dump-dom"]
    dom = subprocess.run([browser, *flags, Path("probe.html").absolute().as_uri()], capture_output=True, text=True)
    widths = json.loads(dom.stdout.split("<title>")[1].split("</title>")[0])
    assert len(widths) == 6 and min(widths) > 0
