"""A path in a result file: a group for each fit under `fits`, and a summary of them all at the root."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from sparsecov.problem.spelling import errors_in_keywords
from sparsecov.results.atomic import RESULT_FORMAT, replacing_hdf5
from sparsecov.results.fit import Fit
from sparsecov.results.fit_file import fit_groups, read_fit_group
from sparsecov.results.fit_writing import format_version_of, write_fit_group, write_problem, write_selection
from sparsecov.results.outputs import check_destination, is_export
from sparsecov.results.result import creating_result, opening_result, read_figures, write_figures
from sparsecov.runtime.control import Status
from sparsecov.runtime.errors import SettingError
from sparsecov.runtime.memory import Budget


class FitPath(list[Fit]):
    """The fits of a path, by falling λ."""

    @errors_in_keywords()
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one result file that holds them all."""
        check_path_destination(path := os.fspath(path), [self[0].settings.get("data")])
        write_path(self, path)


def check_path_destination(path: str, inputs: Iterable[str | None]) -> None:
    if is_export(path):
        raise SettingError("a path goes into an .h5 result; then `export` converts the fit that --lambda picks")
    check_destination(path, inputs)
    if os.path.exists(path) and not os.path.isfile(path) and path != os.devnull:
        raise SettingError(f"a path is written again after each fit, so {path} must be an ordinary file")


def write_path(fits: Sequence[Fit], path: str) -> None:
    version = max(format_version_of(fit, in_path=True) for fit in fits)
    with creating_result(path, "path", {}, fits[0].settings, fits[0]._fingerprint, version) as file:
        write_problem(file, fits[0])
        _add(file, fits, path)


def extend_path(fit: Fit, path: str) -> None:
    """Add a fit to a copy of the file, which then takes its place. So the file is whole even if the run is killed."""
    if path != os.devnull:
        with replacing_hdf5(path, RESULT_FORMAT, copy_of=path) as file:
            _add(file, [fit], path)


def read_fits(path: str, budget: Budget) -> Iterator[Fit]:
    """The fits of a result one at a time, whether it is a path or not."""
    with opening_result(path, "fit", "path") as file:
        fit = None
        for group in fit_groups(file):
            yield (fit := replace(read_fit_group(group, budget, fit), output=path))


def path_figures(rows: Sequence[Mapping[str, Any]], planned: int) -> dict[str, Any]:
    """The figures of the last fit, but with the time and the iterations of all, and the worst status."""
    status = max((row["status"] for row in rows), key=list(Status).index)
    if len(rows) < planned and status != Status.TIME_LIMIT:
        status = Status.INTERRUPTED.value
    totals = {name: sum(row[name] for row in rows) for name in ("iterations", "seconds")}
    return {name: value for name, value in rows[-1].items() if name != "ebic"} | totals | {"status": status}


def _add(file: h5py.File, fits: Sequence[Fit], path: str) -> None:
    stored = file.require_group("fits")
    for fit in fits:
        group = stored.create_group(str(len(stored)))
        write_fit_group(group, replace(fit, output=path))
        group.attrs["ebic"] = fit.ebic
    rows = [read_figures(group) for group in fit_groups(file)]
    write_figures(file, path_figures(rows, len(fits[0].settings["lambdas"])))
    file.pop("selection", None)
    write_selection(file, {name: np.array([row[name] for row in rows]) for name in ("lambda", "edges", "ebic")})
