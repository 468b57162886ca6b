"""A sample that outweighs all others, as totals or gene lengths do, makes every pair look correlated."""

import numpy as np

from sparsecov.problem.source import Source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.events import Notice

_JUDGED_VARIABLES, _JUDGED_VALUES = 256, 2**18
_FEWEST_VARIABLES = 3
# The share of the variance that is too much for one of n samples: _TIMES_FAIR / n, within these limits.
_TIMES_FAIR, _LEAST_SHARE, _MOST_SHARE = 12, 0.2, 0.75


def warn_of_dominant_sample(values: np.ndarray, source: Source, runtime: Runtime) -> None:
    """`values` is variables × samples. The judge is a sample's median share over some of the variables."""
    p, n = values.shape
    count = min(p, _JUDGED_VARIABLES, _JUDGED_VALUES // n)
    with np.errstate(all="ignore"):
        shares = values[np.linspace(0, p - 1, count).astype(int)].astype(float)
        shares -= shares.mean(axis=1, keepdims=True)
        shares *= shares
        totals = shares.sum(axis=1)
        shares /= totals[:, None]
    if not (judged := np.isfinite(totals) & (totals > 0)).all():
        shares = shares[judged]
    if len(shares) < _FEWEST_VARIABLES:
        return
    large = shares > np.clip(_TIMES_FAIR / n, _LEAST_SHARE, _MOST_SHARE)
    for sample in np.flatnonzero(2 * large.sum(axis=0) > len(shares)):
        text = (
            f"sample {source.sample_label(int(sample))} of {source.label}, counting from 0, holds "
            f"{np.median(shares[:, sample]):.0%} of the variance of a typical variable, so it will shape the whole "
            "graph; remove it if it holds totals, means or annotations such as gene lengths"
        )
        runtime.emit(Notice(text))
