"""The figures that a certificate holds."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Certificate:
    """The evidence for one matrix. A figure that is unknown is NaN.

    `kkt` is an upper bound, with the error of computing W counted in, and `gap` bounds f(A) − f(A*). A matrix
    that is not positive definite has an infinite `kkt` and `objective`.
    """

    kkt: float
    objective: float
    gap: float


UNKNOWN = Certificate(math.nan, math.nan, math.nan)


def combined(parts: list[Certificate]) -> Certificate:
    """The certificate of a block-diagonal matrix, from those of its blocks."""
    kkts = [part.kkt for part in parts]
    kkt = math.nan if any(map(math.isnan, kkts)) else max(kkts)
    return Certificate(kkt, math.fsum(part.objective for part in parts), math.fsum(part.gap for part in parts))
