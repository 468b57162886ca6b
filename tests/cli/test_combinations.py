import importlib
import sys
from pathlib import Path

import pytest


def verdict(page):
    return Path(page).read_text().split('class="verdict')[1].split("</p>")[0]


@pytest.mark.parametrize("command", ["path x.h5", "fit x.h5 --select cv --folds 2", "fit x.h5 --edges 8"])
def test_a_stopped_search_resumes_to_the_same_refit(cli, samples, command):
    whole = cli(f"{command} --refit --json").json
    assert cli(f"{command} --refit --checkpoint c --time-limit 0").code == 3
    resumed = cli(f"{command} --refit --checkpoint c --json -o r.h5").json
    assert (resumed["lambda"], resumed["edges"]) == (whole["lambda"], whole["edges"])
    assert "optimal on its own graph" in cli("check r.h5 x.h5").err
    assert "is a checkpoint" in cli("info c").err


def test_a_stopped_run_is_described_as_one(cli, samples):
    assert "resumes from c" in cli("fit x.h5 --select ebic --checkpoint c --time-limit 0 -o r.h5").err
    assert "stopped before any variable was solved" in cli("info r.h5").out
    assert "note: the run stopped early" in cli("check r.h5 x.h5").err
    assert cli("report r.h5").code == 0
    assert "stopped before it had any" in Path("r.html").read_text()


def test_a_dry_run_forecasts_the_end_of_the_default_grid(cli, samples):
    Path("s.tsv").write_text("0\t1\n1\t2\n2\t3\n")
    for extra in ("", "--support s.tsv"):
        expected, found = (cli(f"path x.h5 --json {extra} {flag}").json["lambda"] for flag in ("--dry-run", ""))
        assert expected == found > 0


def test_a_report_claims_only_what_was_certified(cli, samples):
    assert "component" not in cli("fit x.h5 --method cwoa --edges 2 -v -o exact.h5").err
    cli("fit x.h5 --lambda 0.99 --refit -o refit.h5")
    assert "lambda" not in cli("report exact.h5").err and cli("report refit.h5").code == 0
    assert "local optimum" in verdict("exact.html") and "λ" not in verdict("exact.html")
    assert "refit" in verdict("refit.html") and "all pairs" not in verdict("refit.html")


def test_logistic_speaks_only_of_what_it_has(cli):
    table = "a,b,y\n1.5,2,0\n2.5,1,1\n3.5,{},0\n0.5,4,1\n2.25,7,0\n"
    Path("good.csv").write_text(table.format(3))
    Path("bad.csv").write_text(table.format("#DIV/0!"))
    good, bad = (cli(f"logistic {name}.csv --lambda 0.1 -v").err for name in ("good", "bad"))
    assert "solving     iteration 1" in good and "component" not in good
    assert "spreadsheet error" in bad and "--missing" not in bad


def test_estimators_without_their_extra_are_an_import_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    monkeypatch.delitem(sys.modules, "sparsecov.estimators", raising=False)
    with pytest.raises(ImportError, match="'sklearn' extra"):
        importlib.import_module("sparsecov.estimators")
