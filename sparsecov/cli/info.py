"""`sparsecov info`."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from sparsecov.cli import logistic, options
from sparsecov.cli.display import engine_shares, print_json, printable, row, watched_run
from sparsecov.cli.options import Values
from sparsecov.cli.summary import Rows, outcome_rows, problem_text, shape_text
from sparsecov.problem.options import FILE, Option
from sparsecov.problem.settings import Reading, Resources

_NAMES_SHOWN = 5
GROUPS = {
    "Input": [*Reading.options("dataset", "transpose", "covariance"), *Resources.options("memory")],
    "Output": options.REPORTING,
}


@options.command("info", [Option("file", FILE, "An input or a result.")], GROUPS)
def info(values: Values) -> int:
    """Describe an input or a result.

    For an input, list the matrices in FILE and what `fit` would read of it.
    """
    from sparsecov.io.result import is_result

    facts, rows = _of_result(values["file"]) if is_result(values["file"]) else _of_data(values)
    if values["json"]:
        print_json(facts)
    else:
        print("\n".join(printable(row(label, text)) for label, text in rows))
    return 0


def _of_result(path: str) -> tuple[dict[str, Any], Rows]:
    """From the attributes alone, so that it is quick at any size."""
    from sparsecov.io.result import opening_result, read_figures, read_settings

    with opening_result(path) as file:
        kind, version, layout = file.attrs["kind"], file.attrs["version"], int(file.attrs["format_version"])
        figures, settings = read_figures(file), read_settings(file)
        facts = {"format": "sparsecov", "format_version": layout, "kind": kind, "version": version, **figures}
        rows = [("result", f"{path}: a result of `{kind}`, format {layout}, written by sparsecov {version}")]
        if kind == "fit":
            facts["engines"] = read_figures(file["engines"])
            rows += _fit_rows(figures, settings, facts["engines"])
        elif kind == "logistic":
            rows += logistic.stored_rows(figures, settings)
        else:
            rows += [(name, str(value)) for name, value in figures.items()]
    return facts | {"settings": settings}, rows


def _fit_rows(figures: dict[str, Any], settings: dict[str, Any], engines: dict[str, int]) -> Rows:
    n = figures["n_samples"] if isinstance(figures["n_samples"], int) else None
    origin = {"-": "standard input", None: "from Python"}.get(settings.get("data")) or settings["data"]
    return [
        ("data", f"{origin}: {shape_text(n, figures['n_variables'], settings['covariance'])}"),
        ("problem", problem_text(figures["lambda"], settings)),
        ("method", f"{figures['method']}: {engine_shares(engines)}"),
        *outcome_rows(figures, settings),
    ]


def _of_data(values: Values) -> tuple[dict[str, Any], Rows]:
    from sparsecov.io.readers.opening import describe

    with watched_run(values) as (runtime, _):
        where = {name: values[name] for name in ("dataset", "transpose", "covariance")}
        found = describe(values["file"], runtime, **where)
    n, p = (None, None) if found.shape is None else map(int, found.shape)
    n = None if values["covariance"] else n
    names = None if found.names is None else [*map(str, islice(found.names, _NAMES_SHOWN))]
    datasets = [{"name": name, "shape": [*map(int, shape)], "dtype": dtype} for name, shape, dtype in found.datasets]
    rows = [("input", f"{values['file']}: {found.format}")]
    rows += [
        ("dataset", f"{name}: {' × '.join(f'{size:,}' for size in shape)}, {dtype}")
        for name, shape, dtype in found.datasets
    ]
    if p is not None:
        rows.append(
            ("fit reads", (f"{found.chosen}: " if found.chosen else "") + shape_text(n, p, values["covariance"]))
        )
        rows.append(("names", _names_text(names, p)))
    if found.problem is not None:
        rows.append(("fit fails", found.problem))
    chosen = {"dataset": found.chosen, "n_samples": n, "n_variables": p, "first_names": names}
    return {"format": found.format, "datasets": datasets, **chosen, "problem": found.problem}, rows


def _names_text(first: Sequence[str] | None, p: int) -> str:
    if first is None:
        return "none; variables go by their index, from 0"
    return ", ".join(map(repr, first)) + (", …" if p > len(first) else "")
