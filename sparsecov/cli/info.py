"""`sparsecov info`."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from sparsecov.cli import options, summary
from sparsecov.cli.display import print_json, printable, row, watched_run
from sparsecov.cli.kinds import KINDS
from sparsecov.cli.options import Values
from sparsecov.cli.summary import PATH_COLUMNS, Rows, shape_text, table_heading, table_line
from sparsecov.problem.options import FILE, Option
from sparsecov.problem.settings import PICK, Reading, Resources

_NAMES_SHOWN = 5
_READING = ("dataset", "transpose", "feature_type", "mask", "covariance")
GROUPS = {
    "Input": [*Reading.options(*_READING), *Resources.options("memory")],
    "Result": [PICK],
    "Output": options.REPORTING,
}


@options.command("info", [Option("file", FILE, "An input or a result.")], GROUPS)
def info(values: Values) -> int:
    """Describe an input or a result.

    For an input, list the matrices in FILE and what `fit` would read of it.
    """
    from sparsecov.results.result import is_result

    stored = values["lambda"] is not None or is_result(values["file"])
    facts, rows = _of_result(values["file"], values["lambda"]) if stored else _of_data(values)
    if values["json"]:
        print_json(facts)
    else:
        print("\n".join(printable(row(label, text) if label else text) for label, text in rows))
    return 0


def _of_result(path: str, lam: float | None) -> tuple[dict[str, Any], Rows]:
    """Without reading any matrix, so that it is quick at any size."""
    from sparsecov.results.fit_file import fit_groups, pick_fit, read_selection
    from sparsecov.results.joint_fit import stored_figures
    from sparsecov.results.preparation_file import read_lines, read_summary
    from sparsecov.results.result import opening_result, read_figures, read_settings

    with opening_result(path, *(() if lam is None else ("fit", "path"))) as file:
        kind, version, layout = file.attrs["kind"], file.attrs["version"], int(file.attrs["format_version"])
        group = file if lam is None else pick_fit(file, lam)
        figures, settings = read_figures(group), read_settings(file)
        facts = {"format": "sparsecov", "format_version": layout, "kind": kind, "version": version, **figures}
        rows = [("result", f"{path}: a result of `{kind}`, format {layout}, written by sparsecov {version}")]
        if kind in KINDS:
            if KINDS[kind].has_groups:
                facts |= (figures := stored_figures(file))
            rows += KINDS[kind].summary(figures, settings)
        elif kind == "path" and lam is None:
            facts["fits"] = fits = [*map(read_figures, fit_groups(file))]
            rows += [summary.data_row(figures, settings), ("problem", summary.problem_text(None, settings))]
            rows += [("", table_heading(PATH_COLUMNS)), *(("", table_line(each, PATH_COLUMNS)) for each in fits)]
            rows += summary.path_rows(figures, fits, settings)
        elif kind in ("fit", "path"):
            facts["engines"] = read_figures(group["engines"])
            rows += summary.fit_rows(figures, settings, facts["engines"])
            if (curve := read_selection(group)) is not None:
                facts["selection"] = {name: column.tolist() for name, column in curve.items()}
                rows += [("", line) for line in summary.curve_lines(curve, figures["lambda"])]
        else:
            rows += [(name, str(value)) for name, value in figures.items()]
        facts |= {"preparation": read_summary(file), "warnings": read_lines(file, "warnings")}
    rows += [("prepared", line) for line in facts["preparation"]]
    rows += [("warning", line) for line in facts["warnings"]]
    return facts | {"settings": settings}, rows


def _of_data(values: Values) -> tuple[dict[str, Any], Rows]:
    from sparsecov.readers.opening import describe

    with watched_run(values) as (runtime, _):
        where = {name: values[name] for name in _READING}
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
