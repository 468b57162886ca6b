"""Pitfalls in how the prepared samples and variables depend on each other. Each function gives its warning, or None."""

from collections.abc import Sequence

import numpy as np

from sparsecov.problem.pitfalls.survey import Prepared
from sparsecov.problem.preparation.columns import annotation, is_numeric
from sparsecov.problem.preparation.covariates import Term
from sparsecov.problem.settings import Reading
from sparsecov.problem.source import Source, variable_label

# With fewer samples, variables are copies of each other by chance, and no series can be judged.
_FEWEST_FOR_COPIES, _FEWEST_FOR_SERIES = 8, 20
# Signatures of length 1 are compared to this many decimals, which allows for values that were rounded.
_DECIMALS = 4
# At a lag-1 autocorrelation of 0.3, the variance of a correlation is a fifth more than for independent samples.
_AUTOCORRELATED, _STANDARD_ERRORS = 0.3, 3
# A random walk keeps an autocorrelation of about 0.5 across a tenth of its length; a stationary series has lost it.
_TRENDING, _STILL_CORRELATED, _LONG_LAG = 0.8, 0.3, 0.1
# A factor matters if it is so many times what noise gives, and has a large share of the variance; or a fair share, and
# so many times that of the next, which a sparse graph's smooth patterns do not.
_TIMES_NOISE, _LARGE_SHARE, _FAIR_SHARE, _TIMES_NEXT = 4, 1 / 3, 0.2, 2


def copies(prepared: Prepared, names: Sequence[str] | None, ignored: np.ndarray) -> str | None:
    if len(prepared.samples) + 1 < _FEWEST_FOR_COPIES:
        return None
    signatures, lengths = prepared.signatures()
    judged = np.flatnonzero((lengths > 0) & np.isfinite(lengths) & ~ignored)
    keys = np.zeros(len(judged), np.uint64)
    factors = np.copysign(10**_DECIMALS / lengths[judged], signatures[judged, 0])
    for signature in signatures.T:
        digit = np.rint(signature[judged] * factors) + 10**_DECIMALS
        keys = keys * (2 * 10**_DECIMALS + 1) + digit.astype(np.uint64)
    if np.diff(np.sort(keys)).all():
        return None
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    repeats = np.flatnonzero(first[which] != np.arange(len(keys)))
    return copies_text(np.column_stack([judged[first[which[repeats]]], judged[repeats]]), names)


def copies_text(pairs: np.ndarray, names: Sequence[str] | None) -> str | None:
    """Each of the `pairs` is a variable and its copy."""
    if not len(pairs):
        return None
    shown = "; ".join(" and ".join(variable_label(names, int(index)) for index in pair) for pair in pairs[:3])
    more = f"; and {len(pairs) - 3:,} more" if len(pairs) > 3 else ""
    return (
        f"some variables are duplicates, with a correlation of ±1 ({shown}{more}), so they take the strongest edges "
        f"and share out their others; leave out the copies, as with --exclude {variable_label(names, int(pairs[0, 1]))}"
    )


def trend(prepared: Prepared) -> str | None:
    if (near := _autocorrelation(prepared)) < _TRENDING:
        return None
    z = prepared.standardised[0]
    z, lag = z[:, z.any(axis=0)], int(_LONG_LAG * len(z))
    if np.median((z[lag:] * z[:-lag]).sum(axis=0)) < _STILL_CORRELATED:
        return None
    return (
        f"the variables trend, as prices do (a typical one has an autocorrelation of {near:.2f}), so unrelated ones "
        "will correlate; use --transform log-return for prices, or --regress-out for a drift or for batches"
    )


def autocorrelation(prepared: Prepared) -> str | None:
    if (near := _autocorrelation(prepared)) < max(_AUTOCORRELATED, _STANDARD_ERRORS / np.sqrt(len(prepared.samples))):
        return None
    return (
        f"the samples are autocorrelated ({near:.2f} between neighbours, for a typical variable), so they hold less "
        "evidence than their number suggests; if they are in time order, use --time-series, and if they are sorted "
        "into groups, --regress-out those"
    )


def prices_as_covariates(source: Source, reading: Reading) -> str | None:
    """Unlike a count of the days, a price takes uneven steps."""
    if reading.transform != "log-return" or source.shape[0] < _FEWEST_FOR_SERIES:
        return None
    for title, is_factor in map(Term.of, reading.regress_out or ()):
        values = annotation(source, title)
        if is_factor or not is_numeric(values) or not (values > 0).all():
            continue
        steps = np.diff(values)
        if (steps > 0).any() and (steps < 0).any() and steps.var() < 2 * (1 - _TRENDING) * values.var():
            return (
                f"the covariate {title!r} trends as a price does, but --transform log-return changes only the "
                "variables; give its returns in --annotations, or use --remove-factors 1 for the market"
            )
    return None


def one_factor(prepared: Prepared) -> str | None:
    z = prepared.standardised[0]
    n, p = len(z), int(z.any(axis=0).sum())
    if min(n, p) < 2:
        return None
    noise = (1 + np.sqrt(p / n)) ** 2  # The largest eigenvalue for independent variables (Marchenko and Pastur).
    second, first = np.linalg.eigvalsh(z.T @ z if z.shape[1] < n else z @ z.T)[-2:]
    share = _FAIR_SHARE if first > _TIMES_NEXT * second else _LARGE_SHARE
    if first < max(share * p, _TIMES_NOISE * noise):
        return None
    return (
        f"one factor holds about {first / p:.0%} of the variance, so many edges will reflect only that; remove it "
        "with --remove-factors 1, or with --regress-out if its cause is known"
    )


def _autocorrelation(prepared: Prepared) -> float:
    """At lag 1, of the median variable; 0 where that cannot be judged."""
    now, later = prepared.standardised
    varies = now.any(axis=0)
    if len(now) < _FEWEST_FOR_SERIES or not varies.any():
        return 0.0
    return float(np.median((now * later).sum(axis=0)[varies]))
