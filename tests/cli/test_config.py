from pathlib import Path

import pytest

from sparsecov.cli.config import read_config
from sparsecov.cli.fit import fit
from sparsecov.cli.options import CONFIG
from sparsecov.models.registry import settings_of
from sparsecov.problem.options import Kind, Option
from sparsecov.problem.settings import Reading, Resources, Settings
from sparsecov.runtime.errors import InputError, SettingError

ROOT = Path(__file__).resolve().parents[2]


def read(content, options=fit.options):
    Path("run.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_config("run.yaml", options)


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        ("memory", "2G", 2 * 1024**3),
        ("memory", "1.5 GiB", 3 * 1024**3 // 2),
        ("memory", "500mb", 500 * 1024**2),
        ("memory", 10**9, 10**9),
        ("time_limit", "1h30m", 5400),
        ("time_limit", "30:00", 1800),
        ("time_limit", "1-12:00:05", 129605),
        ("time_limit", 1e-5, 1e-5),
        ("threads", "4", 4),
    ],
)
def test_resources_are_converted(name, given, meant):
    assert getattr(Resources(**{name: given}), name) == meant


@pytest.mark.parametrize(
    ("group", "name", "bad"),
    [
        *((Settings, "tol", bad) for bad in (0, -1, "nan", "inf", "0,1", None, True, "1_0")),
        *((Settings, "max_iter", bad) for bad in (0, 2.5, "many", 10**400)),
        *((Resources, "memory", bad) for bad in ("2X", "-1G", "G", 0, "8")),
        *((Resources, "time_limit", bad) for bad in ("1h30", "-5", "1:99")),
        (lambda **values: settings_of(values), "method", "newton"),
        (Settings, "refit", "maybe"),
        (Reading, "missing", ""),
    ],
    ids=lambda value: getattr(value, "__name__", str(value))[:12],
)
def test_bad_values_are_refused_by_name(group, name, bad):
    with pytest.raises(SettingError, match=f"{name} must be"):
        group(**{name: bad})


def test_scalars_mean_what_they_mean_as_flags():
    text = "tol: 1e-3\nstandardize: no\ntime-limit: 12:00:00\nmax_iter: 010\ndataset: no\ndata: -\nseed:\nzeros: ~\n"
    meant = {"tol": 1e-3, "standardize": False, "time_limit": 43200, "max_iter": 10, "dataset": "no", "data": "-"}
    assert read(text) == meant


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_config_saved_on_windows(encoding):
    text = "# réseau\r\nlambda:\t0.5\t# tabs\r\n\r\nrefit: TRUE \r\n"
    assert read(text.encode(encoding)) == {"lambda": 0.5, "refit": True}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("tol: 1e-3\nlamda: 0.5", "line 2: unknown key 'lamda'; the nearest valid key is 'lambda'"),
        ("max-iter: 1\n\nmax_iter: 2", "line 3: the key 'max-iter' is repeated from line 1"),
        ("\nlambda: 0,5", "line 2: lambda must be a number"),
        ("lambda: [0.1, 0.2]", "line 1: lambda takes one value"),
        ("lambda:0.5", "line 1: expected a setting"),
        ("tol: 1\nlambda:0.5\nseed: 1", "line 2: not valid YAML"),
        ("method:\n  tol: 1", "line 2: settings cannot be nested"),
        ("tol: 1\n---\nseed: 2", "line 3: a config is one YAML document"),
        ("data: *.h5", "line 1: not valid YAML"),
        ("data: &a [*a, *a]", "not aliases or other lists"),
        ("data: " + "[" * 5000, "not aliases or other lists"),
        ("data: é.h5".encode("cp1252"), "line 1: the value of data is in an unknown code page"),
        (b"\x89HDF\r\n\x1a\n\0\0", "not a text file"),
        ("#" * 300_000, "too large"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_faults_name_their_line(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_aliases_and_lists_where_an_option_takes_them():
    options = [Option("grid", Kind("", "", lambda text: text.split(","), many=True), ""), *Settings.options()]
    assert read("grid: [1, 2]\nseed: &n 3\nmax-iter: *n", options) == {"grid": ["1", "2"], "seed": 3, "max_iter": 3}


def test_flags_beat_the_config_and_its_paths_are_its_own(cli, samples):
    Path("runs").mkdir()
    Path("runs/a.yaml").write_text("data: ../x.h5\nlambda: 0.9\noutput: fit.h5\nrefit: yes\ntol: 1e-6\njson: on\n")
    run = cli("fit --config runs/a.yaml --lambda 0.3 --no-refit")
    assert (run.json["lambda"], run.json["output"]) == (0.3, "runs/fit.h5")
    settings = cli("info runs/fit.h5 --json").json["settings"]
    assert (settings["refit"], settings["tol"]) == (False, 1e-6)


def test_the_examples_are_valid_and_the_reference_is_whole():
    configs = {path.stem: read_config(str(path), fit.options) for path in (ROOT / "configs").glob("*.yaml")}
    defaults = {each.name: each.convert(each.default) for each in fit.options if each.default is not None}
    assert configs["reference"] == defaults
    reference, manual = (ROOT / "configs/reference.yaml").read_text(), (ROOT / "docs/options.md").read_text()
    assert [each.key for each in fit.options if each is not CONFIG and f"\n{each.key}:" not in reference] == []
    assert [each.key for each in fit.options[1:] if f"--{each.key}" not in manual.replace("[no-]", "")] == []
