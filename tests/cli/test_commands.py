import io
import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import sparsecov

FIGURES = ["status", "method", "lambda", "n_samples", "n_variables", "edges", "objective", "kkt", "gap"]
FIGURES += ["iterations", "seconds", "peak_memory_bytes", "output"]


def test_fit_reports_what_it_read_and_wrote(cli, samples):
    run = cli("fit x.h5 --lambda 0.30 --json --memory 64G --threads 1")
    assert (run.code, list(run.json), run.json["output"]) == (0, FIGURES, "x.lambda0.3.h5")
    for phrase in ("200 samples × 12 variables", "standardised", "64G of memory, 1 thread", "components", "converged"):
        assert phrase in run.err
    with h5py.File("x.lambda0.3.h5") as file:
        assert {name: file.attrs[name] for name in FIGURES} == run.json
    a = sparsecov.load("x.lambda0.3.h5").precision.toarray()
    objective = -np.linalg.slogdet(a)[1] + np.vdot(np.corrcoef(samples.T), a) + 0.3 * abs(a).sum()
    assert run.json["objective"] == pytest.approx(objective)
    described = cli("info x.lambda0.3.h5 --json").json
    assert sum(described["engines"].values()) == 12 and described["edges"] == np.count_nonzero(np.triu(a, 1))
    assert "200 samples × 12 variables" in cli("info x.lambda0.3.h5").out


def test_the_stored_settings_are_a_config_that_repeats_the_run(cli, samples):
    first = cli("fit x.h5 --lambda 2 --no-standardize --no-penalize-diagonal --tol 1e-7 -o a.h5 --json").json
    with h5py.File("a.h5") as file:
        Path("again.yaml").write_text(file.attrs["settings"])
    assert cli("fit --config again.yaml --json").json["objective"] == pytest.approx(first["objective"], rel=1e-12)


def test_standard_input_to_standard_output(cli, samples, monkeypatch):
    def piped(line):
        text = pd.DataFrame(samples).add_prefix("g").to_csv(sep="\t", index=False)
        Path("piped").write_text(text)
        with open("piped") as stream:
            monkeypatch.setattr(sys, "stdin", stream)
            return cli(line)

    run = piped("fit - --lambda 0.3 -o - -q")
    table = pd.read_csv(io.StringIO(run.out), sep="\t")
    assert (run.code, run.err, table.source[0], table.target[0]) == (0, "", "g0", "g1")
    assert piped("fit - --lambda 0.3 --json").json["edges"] == len(table)
    assert cli("export stdin.lambda0.3.h5 -o -").out == run.out


def test_an_early_stop_exits_3_and_a_warm_start_finishes_it(cli, samples):
    run = cli("fit x.h5 --lambda 0.02 --max-iter 1 --tol 1e-9 -o fit.h5 --json")
    assert (run.code, run.json["status"], cli("check fit.h5 x.h5").code) == (3, "max_iter", 3)
    assert cli("fit x.h5 --lambda 0.02 --warm-start fit.h5 -o fit.h5").code == cli("check fit.h5 x.h5").code == 0


def test_a_dry_run_writes_nothing(cli, samples):
    run = cli("fit x.h5 --lambda 0.3 --dry-run --json")
    assert (run.code, run.json["largest_component"], os.listdir()) == (0, 12, ["x.h5"])
    assert run.json["pairs"] == np.count_nonzero(np.triu(abs(np.corrcoef(samples.T)) > 0.3, 1))


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("fit x.h5", 2, "--lambda"),
        ("fit --lambda 0.5", 2, "DATA"),
        ("fit x.h5 --lambda -1", 2, "--lambda must be a number"),
        ("fit x.h5 --lambda nan", 2, "--lambda must be a number"),
        ("fit x.h5 --lambda 0.5 -o - --json", 2, "standard output"),
        ("fit x.h5 --lambda 0.5 -o e.xlsx", 2, ".graphml"),
        ("fit x.h5 --lambda 0.5 --covariance --transform log1p", 2, "cannot go with --covariance"),
        ("fit absent.h5 --lambda 0.5", 1, "absent.h5"),
        ("fit absent.h5 --lambda 0.5 -o absent/fit.h5", 1, "directory does not exist"),
        ("fit absent.h5 --lambda 0.5 -o .", 1, "is a directory"),
        ("fit absent.h5 --lambda 0.5 -o x.h5", 1, "not a sparsecov result"),
        ("fit x.h5 --lambda 0.5 -o ./x.h5", 1, "is an input"),
        ("fit x.h5 --lambda 0.5 --memory 10M", 1, "use --memory"),
        ("fit x.h5 --lambda 0.5 --config absent.yaml", 1, "absent.yaml"),
        ("check x.h5 x.h5", 1, "not a sparsecov result"),
    ],
)
def test_a_failure_is_one_message_and_changes_nothing(cli, samples, line, code, message):
    before = Path("x.h5").read_bytes()
    run = cli(line)
    assert (run.code, run.out) == (code, "")
    assert message in run.err.splitlines()[-1] and "Traceback" not in run.err
    assert (os.listdir(), Path("x.h5").read_bytes()) == (["x.h5"], before)


def test_verbose_shows_the_traceback(cli):
    assert "Traceback" in cli("fit absent.h5 --lambda 0.5 -v").err


def test_export_spares_the_data_of_the_fit(cli, samples):
    pd.DataFrame(samples).add_prefix("g").to_csv("x.csv", index=False)
    assert cli("fit x.csv --lambda 0.3 -o fit.h5").code == 0
    assert "is an input" in cli("export fit.h5 -o x.csv").err


@pytest.mark.parametrize(
    "options",
    [
        "--refit",
        "--penalties weights.csv --zeros pairs.csv",
        "--support pairs.csv --no-penalize-diagonal",
        "--transform nonparanormal --no-standardize",
    ],
)
def test_check_needs_only_the_data(cli, samples, options):
    Path("weights.csv").write_text("0,5,0\n2,2,0.7\n")
    Path("pairs.csv").write_text("0,1\n3,4\n")
    fitted = cli(f"fit x.h5 --lambda 0.2 -o fit.h5 --json {options}").json
    os.remove("weights.csv")
    os.remove("pairs.csv")
    run = cli("check fit.h5 x.h5 --json")
    assert (run.code, run.json["optimal"], run.json["true_positive_rate"]) == (0, True, None)
    assert run.json["objective"] == pytest.approx(fitted["objective"])


def test_a_covariance_has_no_sample_count(cli, samples):
    np.save("s.npy", np.cov(samples.T))
    assert cli("fit s.npy --covariance --lambda 0.3 -o fit.h5 --json").json["n_samples"] is None
    assert cli("check fit.h5 s.npy").code == 0
    assert "a covariance of 12 variables" in cli("info fit.h5").out


def test_check_knows_the_data_by_its_values(cli, samples):
    cli("fit x.h5 --lambda 0.3 -o fit.h5")
    np.save("same.npy", samples.T)
    assert cli("check fit.h5 same.npy --transpose").code == 0
    samples[3, 4] += 1e-9
    np.save("other.npy", samples)
    run = cli("check fit.h5 other.npy")
    assert run.code == 1 and "fingerprint" in run.err


@pytest.mark.parametrize(
    ("entry", "factor", "reason"),
    [(0, 1.01, "above the tolerance"), (1, 1.01, "not symmetric"), (0, -1, "definite"), (0, np.nan, "not finite")],
)
def test_check_finds_a_matrix_that_was_changed(cli, samples, entry, factor, reason):
    cli("fit x.h5 --lambda 0.3 -o fit.h5")
    with h5py.File("fit.h5", "r+") as file:
        file["precision/data"][entry] *= factor
    run = cli("check fit.h5 x.h5 --json")
    assert (run.code, run.json["optimal"]) == (3, False) and reason in run.err


def test_check_compares_with_the_true_graph(cli):
    cli("simulate chain --variables 40 --samples 40 -o chain.h5")
    cli("fit chain.h5 --lambda 0.4 -o fit.h5")
    found = sparsecov.load("fit.h5").precision.toarray() != 0
    true, false = found.diagonal(1).mean(), found[np.triu_indices(40, 2)].mean()
    figures = cli("check fit.h5 chain.h5 --json").json
    assert (figures["true_positive_rate"], figures["false_positive_rate"]) == pytest.approx((true, false))
    assert 0 < false < true < 1


def test_info_shows_what_fit_would_read(cli, samples):
    with h5py.File("two.h5", "w") as file:
        file["a"], file["b"] = samples, samples[:5]
    assert "--dataset" in cli("info two.h5").out
    chosen = cli("info two.h5 --dataset b --transpose --json").json
    assert (chosen["n_samples"], chosen["n_variables"], chosen["problem"], len(chosen["datasets"])) == (12, 5, None, 2)


def test_a_closed_pipe_ends_the_process_silently(make_fit):
    make_fit(20_000).save("fit.h5")
    command = [sys.executable, "-m", "sparsecov", "export", "fit.h5", "-o", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"source\t")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_help_imports_nothing_heavy():
    code = "import sys; from sparsecov.cli.main import main; main(['fit', '--help']); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "--lambda" in words and not {"numpy", "scipy", "h5py", "numba"} & set(words)


def test_a_small_fit_loads_only_what_it_uses(samples):
    code = """if True:
        import gc, sys
        from sparsecov.cli.main import main
        assert main("fit x.h5 --lambda 0.3 -q".split()) == 0 and gc.isenabled() and gc.get_freeze_count()
        print(*sys.modules)
        import numpy.testing
        numpy.testing.assert_equal(1, 1)
    """
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    ours = ["selection.choose", "certificate.by_cg", "readers.tables.table"]
    ours += ["engines.cholesky.engine", "engines.bcdic.engine"]
    unused = {"scipy.fft", "scipy.sparse.csgraph", "numpy.f2py.f2py2e", *(f"sparsecov.{name}" for name in ours)}
    assert "sparsecov.engines.glasso.engine" in words and not unused & set(words)
