"""Missing values and transforms, applied to a source as it is read."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sparsecov.problem.data import variable_label
from sparsecov.problem.source import Block, Source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError, SettingError
from sparsecov.runtime.events import Notice
from sparsecov.runtime.memory import MIB

_FLOAT64 = np.dtype(np.float64)


def prepare(source: Source, runtime: Runtime, *, missing: str = "error", transform: str = "none") -> Source:
    """Samples are dropped before the transform and means are filled in after it, so neither distorts the other."""
    if missing not in ("error", "drop", "mean"):
        raise SettingError(f"missing must be error, drop or mean, not {missing!r}")
    if transform not in ("none", "log1p", "nonparanormal"):
        raise SettingError(f"transform must be none, log1p or nonparanormal, not {transform!r}")
    if missing == "drop":
        source = _complete_samples(source, runtime)
    if transform == "log1p":
        source = _log1p(source)
    if transform == "nonparanormal":
        source = _normal_scores(source, runtime)
    return _mean_filled(source, runtime) if missing == "mean" else source


def _block_size(runtime: Runtime) -> int:
    return int(np.clip(runtime.budget.available() // 16, MIB, 16 * MIB))


def _spans(block: Block) -> tuple[slice, slice]:
    height, width = block.values.shape
    return slice(block.row, block.row + height), slice(block.column, block.column + width)


def _position(source: Source, block: Block, flagged: np.ndarray) -> str:
    row, column = np.unravel_index(np.argmax(flagged), flagged.shape)
    variable = variable_label(source.names, block.column + int(column))
    sample = source.sample_label(block.row + int(row))
    return f"{block.values[row, column]:g} at sample {sample} (counting from 0) of variable {variable}"


def _complete_samples(source: Source, runtime: Runtime) -> Source:
    n, p = source.shape
    runtime.budget.require(10 * n + 8 * p, f"finding the missing values among {n:,} × {p:,}")
    keep, gaps = np.ones(n, bool), np.zeros(p, np.int64)
    for block in source.blocks(_block_size(runtime)):
        rows, columns = _spans(block)
        absent = np.isnan(block.values)
        keep[rows] &= ~absent.any(axis=1)
        gaps[columns] += absent.sum(axis=0)
    kept = int(keep.sum())
    if kept == n:
        return source
    if kept < 2:
        raise InputError(
            f"--missing drop leaves {kept} of the {n:,} samples of {source.label}, and at least 2 are needed (variable "
            f"{variable_label(source.names, int(gaps.argmax()))} is missing in {gaps.max():,}); use --missing mean"
        )
    runtime.emit(Notice(f"dropped {n - kept:,} of {n:,} samples for their missing values"))
    before = np.cumsum(keep) - keep

    def blocks(size: int) -> Iterator[Block]:
        for block in source.blocks(size):
            if (wanted := keep[_spans(block)[0]]).any():
                yield Block(int(before[block.row]), block.column, block.values[wanted])

    load = source.sparse
    return replace(
        source,
        shape=(kept, p),
        blocks=blocks,
        sparse=load and (lambda: load()[keep]),
        labels=None if source.labels is None else source.labels[keep],
        sample_label=lambda index: source.sample_label(int(np.flatnonzero(keep)[index])),
    )


def _mean_filled(source: Source, runtime: Runtime) -> Source:
    n, p = source.shape
    runtime.budget.require(48 * p + n, f"the means of {p:,} variables")
    total, count, blank = np.zeros(p), np.zeros(p, np.int64), np.ones(n, bool)
    lowest, highest = np.full(p, np.inf), np.full(p, -np.inf)
    for block in source.blocks(_block_size(runtime)):
        (rows, columns), values = _spans(block), block.values
        if (infinite := np.isinf(values)).any():
            raise InputError(f"{source.label} has {_position(source, block, infinite)}; correct or remove it")
        total[columns] += np.nansum(values, axis=0, dtype=float)
        absent = np.isnan(values)
        count[columns] += len(values) - absent.sum(axis=0)
        blank[rows] &= absent.all(axis=1)
        lowest[columns] = np.fmin(lowest[columns], np.fmin.reduce(values, axis=0))
        highest[columns] = np.fmax(highest[columns], np.fmax.reduce(values, axis=0))
    if not (gaps := n * p - int(count.sum())):
        return source
    # Clipping keeps a constant variable constant, whatever the rounding of its sum.
    mean = np.where(count > 0, np.clip(total / np.maximum(count, 1), lowest, highest), 0).astype(source.dtype)
    text = f"filled {gaps:,} missing value{'s' * (gaps != 1)} with the mean of the variable"
    if (empty := np.flatnonzero(count == 0)).size:
        first = variable_label(source.names, int(empty[0]))
        text += f"; variables with no value at all become constant ({empty.size:,}, the first being {first})"
    if blank.any():
        first = source.sample_label(int(blank.argmax()))
        text += f"; samples with no value at all are better removed ({blank.sum():,}, the first being {first})"
    runtime.emit(Notice(text))

    def blocks(size: int) -> Iterator[Block]:
        for block in source.blocks(size):
            yield block._replace(values=np.where(np.isnan(block.values), mean[_spans(block)[1]], block.values))

    return replace(source, blocks=blocks, sparse=None)


def _log1p(source: Source) -> Source:
    """Computed and kept as float64, so that the result does not depend on the type that the file uses."""

    def blocks(size: int) -> Iterator[Block]:
        for block in source.blocks(size):
            if (outside := block.values <= -1).any():
                raise InputError(
                    f"--transform log1p needs values above -1, but {source.label} has "
                    f"{_position(source, block, outside)}; if it is logged or scaled already, leave out --transform"
                )
            yield block._replace(values=np.log1p(block.values, dtype=float))

    return replace(source, dtype=_FLOAT64, blocks=blocks, sparse=None)


def _normal_scores(source: Source, runtime: Runtime) -> Source:
    """Ranks need whole variables, so the source is read once for each group of variables that the budget holds."""
    n, p = source.shape

    def blocks(size: int) -> Iterator[Block]:
        runtime.budget.require(64 * n, f"ranking {n:,} samples")
        spare = runtime.budget.available() - 8 * n * p  # The scores are being collected meanwhile.
        group = int(np.clip(max(size, spare // 2) // (n * source.dtype.itemsize), 1, p))
        step = max(1, min(size, 4 * MIB) // (8 * n))
        for first in range(0, p, group):
            held = _variables(source, first, min(p, first + group), min(size, _block_size(runtime)))
            for start in range(0, len(held), step):
                runtime.control.check()
                yield Block(0, first + start, _scores(held[start : start + step]).T)
            del held

    return replace(source, dtype=_FLOAT64, blocks=blocks, by_rows=False, sparse=None) if n * p else source


def _variables(source: Source, first: int, last: int, size: int) -> np.ndarray:
    """Variables `first` up to `last`, one in each row."""
    held = np.empty((last - first, source.shape[0]), source.dtype)
    for block in source.blocks(size):
        rows, columns = _spans(block)
        start, stop = max(first, columns.start), min(last, columns.stop)
        if start < stop:
            held[start - first : stop - first, rows] = block.values[:, start - block.column : stop - block.column].T
    return held


def _scores(variables: np.ndarray) -> np.ndarray:
    """Φ⁻¹(rank / (m + 1)) along each row, over its m known values. Ties share their mean rank."""
    from scipy.special import ndtri  # scipy.stats ranks too, but takes half a second to import.

    n = variables.shape[1]
    order = np.argsort(variables, axis=1)  # NaN sorts last.
    ordered = np.take_along_axis(variables, order, axis=1)
    opens = np.ones(variables.shape, bool)
    opens[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(opens)
    lengths = np.diff(starts, append=opens.size)
    known = n - np.isnan(variables).sum(axis=1)
    shared = ndtri((starts % n + (lengths + 1) / 2) / (known[starts // n] + 1))
    scores = np.empty(variables.shape)
    np.put_along_axis(scores, order, np.repeat(shared, lengths).reshape(variables.shape), axis=1)
    return np.where(np.isfinite(variables), scores, variables)
