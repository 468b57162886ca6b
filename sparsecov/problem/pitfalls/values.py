"""Pitfalls in the values as they were measured. Each function gives its warning, or None."""

import numpy as np

from sparsecov.problem.pitfalls.survey import Measured, Prepared
from sparsecov.problem.preparation.subsets import names_of
from sparsecov.problem.preparation.wording import quoted
from sparsecov.problem.settings import Reading
from sparsecov.problem.source import Source

# Two variables that are nonzero in a handful of samples correlate strongly if they share one by chance.
_FEW_NONZEROS, _SMALL_SHARE = 10, 0.1
# Counts, unlike answers on a scale, are many, reach beyond a scale's top, and have a long tail.
_FEWEST_COUNTED, _TOP_OF_A_SCALE, _LONG_TAIL = 10, 10, 5
# Totals vary widely if the ninth decile is so many times the first, and their variance so many times that of a sum of
# independent variables.
_WIDE_TOTALS, _SHARED_VARIANCE = 2, 2
# The correlation with the totals at which a regression is seen to have left the depth in.
_FOLLOWS_TOTALS = 0.5
# The largest of many counts is 99 now and then, but not this often.
_REPEATS_OF_A_HIGH_CODE = 3


def rare(measured: Measured) -> np.ndarray:
    """Which variables are nonzero in only a few samples."""
    known = measured.shape[0] - measured.missing
    return (measured.nonzeros > 0) & (measured.nonzeros < np.minimum(_FEW_NONZEROS, _SMALL_SHARE * known))


def rare_variables(measured: Measured, source: Source, reading: Reading) -> str | None:
    if reading.min_nonzero or not (found := np.flatnonzero(rare(measured))).size:
        return None
    least, names = int(measured.nonzeros[found].max()) + 1, names_of(source)
    return (
        f"{len(found):,} of the variables {'is' if len(found) == 1 else 'are'} nonzero in fewer than {least} samples "
        f"({quoted([names[index] for index in found.tolist()], 3)}), so chance can give them the strongest edges; "
        f"leave them out with --min-nonzero {least}"
    )


def raw_counts(measured: Measured, prepared: Prepared, source: Source, reading: Reading) -> str | None:
    n, p = measured.shape
    if reading.transform in ("lognorm", "clr", "log-return") or not measured.are_counts or p < _FEWEST_COUNTED:
        return None
    if measured.largest <= max(_TOP_OF_A_SCALE, _LONG_TAIL * measured.totals.mean() / p):
        return None
    low, high = np.quantile(measured.totals, (0.1, 0.9))
    if_independent = (measured.squares / n - (measured.sums / n) ** 2).sum()
    if high < _WIDE_TOTALS * low or measured.totals.var() < _SHARED_VARIANCE * if_independent:
        return None
    if (reading.regress_out or reading.remove_factors) and not _follows_totals(measured, prepared):
        return None
    return (
        f"{source.label} seems to hold raw counts whose totals vary widely between samples (from {low:,.0f} to "
        f"{high:,.0f} for most), which makes all variables correlate; use --transform lognorm, or --transform clr for "
        "compositions"
    )


def _follows_totals(measured: Measured, prepared: Prepared) -> bool:
    """Whether the depth is still in the prepared values."""
    known = prepared.samples < len(measured.totals)
    levels, totals = prepared.standardised[0].sum(axis=1)[known], measured.totals[prepared.samples[known]]
    return known.sum() > 2 and np.corrcoef(levels, np.log1p(totals))[0, 1] > _FOLLOWS_TOTALS


def missing_codes(measured: Measured, source: Source, reading: Reading) -> str | None:
    """A code is further from the other values of its variable than they are from each other."""
    variables: dict[str, list[int]] = {}
    for (variable, code), count in sorted(measured.codes.items()):
        lowest, highest = measured.lowest[variable], measured.highest[variable]
        is_apart = lowest < highest and max(lowest - code, code - highest) > highest - lowest
        if is_apart and (code < 0 or count >= _REPEATS_OF_A_HIGH_CODE or not measured.are_counts):
            variables.setdefault(f"{code:g}", []).append(variable)
    if not variables:
        return None
    names, codes = names_of(source), sorted(variables, key=lambda code: -len(variables[code]))[:3]
    return (
        f"{source.label} has {' and '.join(codes)} far from the other values of "
        f"{quoted([names[index] for index in variables[codes[0]]], 3)}; if that marks a missing value, use "
        + " ".join(f"--missing-value {code}" for code in codes)
    )
