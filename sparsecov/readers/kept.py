"""Which columns of a file become variables: those of one feature type, inside a mask, and not empty."""

from collections import Counter
from dataclasses import replace

import numpy as np

from sparsecov.readers.catalog import Request
from sparsecov.readers.names import listed
from sparsecov.readers.stored import Stored, reading
from sparsecov.readers.tiles import blocks_of
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice
from sparsecov.runtime.memory import MIB

# The annotation of the variables that has their 10x feature types, as scanpy calls it.
FEATURE_TYPES = "feature_types"
_BLOCK_BYTES = 4 * MIB


def kept_columns(stored: Stored, inside: np.ndarray | None, label: str, request: Request) -> np.ndarray | None:
    """Their positions, or None for all. `inside` says which of them a mask keeps."""
    p = stored.shape[1]
    if (typed := _of_feature_type(stored, label, request)) is not None:
        inside = typed if inside is None else typed & inside
    may_be_empty = stored.is_grid or (stored.is_table and not request.keep_empty and not request.covariance)
    if may_be_empty and stored.dtype.kind == "f" and stored.shape[0] > 0:
        request.runtime.budget.require(12 * p, f"the {p:,} variables of {label}")
        inside = _not_empty(stored, np.ones(p, bool) if inside is None else inside, label, request)
    return None if inside is None or inside.all() else np.flatnonzero(inside)


def _of_feature_type(stored: Stored, label: str, request: Request) -> np.ndarray | None:
    wanted = request.feature_type or request.usual_feature_type
    with reading(label):
        read = stored.column_annotations().get(FEATURE_TYPES)
        types = None if read is None else read().astype(str)
    if types is None:
        if request.feature_type is not None:
            raise InputError(f"{label} does not give the types of its variables; leave out --feature-type")
        return None
    if len(types) != stored.shape[1]:
        raise InputError(f"{label} has {stored.shape[1]:,} variables, but {len(types):,} feature types")
    counts = Counter(types.tolist())
    held = listed([f"{count:,} of {kind!r}" for kind, count in counts.most_common()], 10)
    if wanted is None:
        if len(counts) > 1:
            text = f"{label} mixes types of feature, and all are read as variables: {held}"
            request.runtime.emit(Notice(f"{text}; keep one with --feature-type"))
        return None
    chosen = np.char.lower(types) == wanted.strip().lower()
    if not chosen.any():
        raise InputError(f"{label} has no feature of type {wanted!r}; it has {held}")
    request.runtime.emit(Notice(f"--feature-type keeps {chosen.sum():,} of {len(types):,} variables", warning=False))
    return chosen


def _not_empty(stored: Stored, inside: np.ndarray, label: str, request: Request) -> np.ndarray:
    """Most data has no gap in its first sample, and then no more of it is read."""
    empty = inside.copy()
    for part in (replace(stored, shape=(1, len(empty))), stored):
        for _, column, values in blocks_of(part, _BLOCK_BYTES, False, label, request.runtime):
            empty[column : column + values.shape[1]] &= np.isnan(values).all(axis=0)
            if not empty.any():
                return inside
    if empty.sum() == inside.sum():
        raise InputError(
            f"{label} has no values{'' if inside.all() else ' among the chosen variables'}: all are missing"
        )
    with reading(label):
        names = stored.column_names()
    first = [str(index) if names is None else repr(names[index]) for index in np.flatnonzero(empty)[:3]]
    what = f"{empty.sum():,} of the {inside.sum():,} {'cells' if stored.is_grid else 'columns'} of {label}"
    more = ", …" * (int(empty.sum()) > len(first))
    request.runtime.emit(Notice(f"left out {what}, for having no value in any sample: {', '.join(first)}{more}"))
    return inside & ~empty
