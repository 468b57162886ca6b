import csv
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from joint_oracle import judge_joint
from oracle import correlated, covariance_matrix, uniform
from scipy.stats import multivariate_normal

import sparsecov
from sparsecov.runtime.control import Control, Status, Stopped

NAMES = [f"g{k}" for k in range(10)]
KINDS = ["T", "=B<i>", "NK"]
COUPLED = "--lambda 0.15 --coupling fused --strength 0.03"


@pytest.fixture
def cells():
    """cells.csv has three kinds of sample, of unequal number and mixed up. a.csv and b.csv have two of them."""
    table = pd.DataFrame(correlated(120, 10) * np.arange(1, 11) + 3, columns=NAMES)
    table["kind"] = np.array(KINDS)[np.arange(120) % 6 // 2 * (np.arange(120) < 90)]
    table.to_csv("cells.csv", index=False)
    groups = {kind: table[table.kind == kind][NAMES] for kind in KINDS}
    groups["T"].to_csv("a.csv", index=False)
    groups["NK"][NAMES[::-1]].to_csv("b.csv", index=False)
    return groups


def density(fit, samples):
    return multivariate_normal(fit.mean, np.linalg.inv(fit.precision_in_data_units().toarray())).logpdf(samples)


def test_groups_from_a_column(cli, cells):
    run = cli(f"joint cells.csv --groups kind {COUPLED} --weigh-groups --json")
    stored = sparsecov.load("cells.joint.h5")
    precisions, s = (
        [fit.precision for fit in stored.groups.values()],
        [covariance_matrix(x.values) for x in cells.values()],
    )
    kkt, objective = judge_joint(s, uniform(10, 0.15), precisions, "fused", 0.03, np.array([1.5, 0.75, 0.75]))
    assert (run.code, [*stored.groups], stored.variable_names) == (0, KINDS, NAMES)
    assert (run.json["kkt"], run.json["objective"]) == pytest.approx((kkt, objective))
    present = np.array([np.triu(a.toarray(), 1) != 0 for a in precisions])
    assert (run.json["edges"], run.json["shared_edges"]) == (present.any(axis=0).sum(), present.all(axis=0).sum())
    particular = (present & (present.sum(axis=0) == 1)).sum(axis=(1, 2))
    assert [own["particular_edges"] for own in run.json["groups"]] == particular.tolist()
    assert f"T: {present[0].sum()} edges, {particular[0]} only here" in run.err
    with h5py.File("cells.joint.h5") as file:
        assert (file.attrs["kind"], file["groups/1"].attrs["name"]) == ("joint", KINDS[1])
    assert cli("info cells.joint.h5 --json").json["groups"] == run.json["groups"]
    assert cli("check cells.joint.h5 cells.csv --json").json["objective"] == pytest.approx(objective)
    with h5py.File("cells.joint.h5", "r+") as file:
        file["groups/2/precision/data"][0] *= 1.01
    assert cli("check cells.joint.h5 cells.csv").code == 3


def test_files_are_matched_by_name(cli, cells):
    cells["NK"][NAMES[:0:-1]].assign(g3=1.0).to_csv("b.csv", index=False)
    Path("run.yaml").write_text("data: [a.csv, b.csv]\nlambda: 0.15\nstrength: 0.03\n")
    run = cli("joint --config run.yaml -o j.h5")
    assert "group 'b' lacks 1 variable, which is left out of every group: 'g0'" in run.err
    assert "constant in group 'b'" in run.err
    stored = sparsecov.load("j.h5")
    with pytest.warns(UserWarning, match="constant in group '1'"):
        same = sparsecov.joint([cells["T"][NAMES[1:]], cells["NK"][NAMES[1:]].assign(g3=1.0)], 0.15, strength=0.03)
    assert (stored.variable_names, stored.objective) == (NAMES[1:], pytest.approx(same.objective))
    assert stored.groups["b"].precision[[2]].nnz == 1
    assert stored.groups["b"].variable_index.tolist() == [*range(8, -1, -1)]
    assert cli("check j.h5 a.csv b.csv").code == 0
    assert "is not the data" in cli("check j.h5 b.csv a.csv").err
    assert "give the 2 inputs" in cli("check j.h5 a.csv").err
    assert cli("joint a.csv b.csv --lambda 0.2 -o b.csv").code != 0


def test_strength_0_is_a_fit_for_each_group_by_any_engine(cells):
    labels = np.repeat([*cells], [len(own) for own in cells.values()])
    joint = sparsecov.joint(pd.concat(cells.values()), 0.2, groups=labels, method="quic")
    fits = [sparsecov.fit(own, 0.2, method="quic") for own in cells.values()]
    assert joint.objective == pytest.approx(sum(fit.objective for fit in fits))
    assert [fit.edges for fit in joint.groups.values()] == [fit.edges for fit in fits]


def test_exports_and_reports(cli, cells):
    cli(f"joint cells.csv --groups kind {COUPLED} -o j.h5")
    stored = sparsecov.load("j.h5")
    assert cli("export j.h5 -o edges.csv").code == 0
    header, *rows = csv.reader(Path("edges.csv").read_text().splitlines())
    assert (header, len(rows)) == (["source", "target", "T", "'=B<i>", "NK"], stored.edges)
    for k, fit in enumerate(stored.groups.values()):
        partial = fit.partial_correlations()
        assert [float(row[2 + k]) for row in rows] == [
            partial[NAMES.index(row[0]), NAMES.index(row[1])] for row in rows
        ]
    assert cli("export j.h5 --group NK -o -").out.count("\n") == 1 + stored.groups["NK"].edges
    assert "--group" in cli("export j.h5 -o all.mtx").err
    assert "no group 'nk'; the nearest is 'NK'" in cli("export j.h5 --group nk -o -").err
    page = cli("report j.h5 -o -").out
    assert all(title in page for title in ("Shared edges", "Largest differences", "Only in", "=B&lt;i&gt;"))
    assert "<i>" not in page


def test_scores(cli, cells):
    cli(f"joint cells.csv --groups kind {COUPLED} -o j.h5")
    fits = sparsecov.load("j.h5").groups
    own = np.concatenate([density(fits[kind], cells[kind]) for kind in KINDS])
    assert cli("score j.h5 cells.csv --json").json["log_likelihood"] == pytest.approx(own.mean())
    assert float(cli("score j.h5 a.csv --group NK").out) == pytest.approx(density(fits["NK"], cells["T"]).mean())
    assert fits["T"].score(cells["NK"][NAMES[::-1]]) == pytest.approx(density(fits["T"], cells["NK"]).mean())
    cli("joint a.csv b.csv --lambda 0.2 -o apart.h5")
    assert "pick one with --group, from 'a', 'b'" in cli("score apart.h5 a.csv").err


def test_both_penalties_are_chosen(cli):
    rng = np.random.default_rng(0)
    root = np.linalg.cholesky(np.linalg.inv(np.eye(8) - 0.4 * (np.eye(8, k=1) + np.eye(8, k=-1))))
    for name in "abc":
        np.save(name, rng.standard_normal((100, 8)) @ root.T)
    run = cli("joint a.npy b.npy c.npy --select ebic-refit --lambdas 0.5,0.25,0.15 -o j.h5 --json")
    stored = sparsecov.load("j.h5")
    curve, best = stored.selection, np.argmin(stored.selection["ebic"].round(6))
    assert (run.json["lambda"], run.json["strength"]) == (curve["lambda"][best], curve["strength"][best])
    assert len(set(curve["strength"])) > 3
    edges = sum(fit.edges for fit in stored.groups.values())
    assert curve["ebic"][best] == pytest.approx(100 * stored.objective + edges * (np.log(100) + 2 * np.log(8)))
    assert run.json["shared_edges"] == 7
    assert "optimal on their own graphs" in cli("check j.h5 a.npy b.npy c.npy").err


@pytest.mark.parametrize("problem", [COUPLED, "--lambda 0.15"])
def test_a_stopped_run_resumes(problem, cli, cells, monkeypatch):
    line, sweeps = f"joint a.csv b.csv {problem} --tol 1e-8 --json", []
    whole = cli(line).json

    def check(_):
        if len(sweeps) >= 3:
            raise Stopped(Status.TIME_LIMIT)

    with monkeypatch.context() as patch:
        patch.setattr("sparsecov.cli.display.Display._iteration", lambda _, event: sweeps.append(event))
        patch.setattr(Control, "check", check)
        assert cli(f"{line} --checkpoint c.zip").code == 3
    for fit in sparsecov.load("a.joint.h5").groups.values():
        assert np.linalg.eigvalsh(fit.precision.toarray())[0] > 0
    resumed = cli(f"{line} --checkpoint c.zip")
    assert (resumed.code, resumed.json["objective"]) == (0, pytest.approx(whole["objective"], rel=1e-12))
    assert sparsecov.load("a.joint.h5").history["kkt"][0] == sweeps[0].kkt
    assert "differs in --strength" in cli(f"{line} --checkpoint c.zip --strength 1").err


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("a.csv b.csv --lambda 0.2 --strength -1", 2, "--strength must be a number that is 0 or more"),
        ("a.csv b.csv", 2, "--lambda is needed"),
        ("a.csv --lambda 0.2", 2, "or one input and --groups COLUMN"),
        ("a.csv a.csv --lambda 0.2", 2, "a.csv is given twice"),
        ("a.csv b.csv --lambda 0.2 --groups kind", 2, "--groups splits one input"),
        ("a.csv b.csv --lambda 0.2 --strength 1 --method bcd-ic", 2, "needs --strength 0"),
        ("cells.csv --lambda 0.2 --groups knid", 1, "the nearest is 'kind'"),
        ("cells.csv --lambda 0.2 --groups g0", 1, "has 120 values"),
        ("lone.csv --lambda 0.2 --groups kind", 1, "group 'y' has 1 sample"),
        ("a.csv lone.csv --lambda 0.2", 1, "0 variables in common"),
    ],
)
def test_bad_input(words, code, message, cli, cells):
    Path("lone.csv").write_text("u,v,kind\n1.5,2,x\n0.2,1,x\n3,5,y\n")
    run = cli(f"joint {words}")
    assert (run.code, message in run.err) == (code, True), run.err
