"""The graphical lasso's column descent, on all groups at once."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from sparsecov.engines.driver import State
from sparsecov.models.joint.certificate import precision_for, survey
from sparsecov.models.joint.descent import JointDescent
from sparsecov.models.joint.problem import JointPart, Matrices
from sparsecov.models.joint.sweep import Accuracy
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import NoMinimiserError

_OMEGA = 1.4
# A column's tolerance, and the slack of its violators, as shares of the last sweep's largest change.
_TOLERANCE_SHARE, _SLACK_SHARE = 0.01, 0.1
_FIRST_CHANGE = {False: 0.3, True: 0.03}
# In each precision, the smallest change of W that can be resolved, and the growth at which W counts as singular.
_RESOLUTION: dict[type, float] = {np.float32: 1e-6, np.float64: 4e-15}
_SINGULAR: dict[type, float] = {np.float32: 1e3, np.float64: 1e8}
# kkt is estimated, on so many columns of each of two kinds, once W changes by less than so many tolerances.
_SURVEYED, _NEARLY_DONE = 8, 10
# Other columns may be worse by this factor. A sweep too many costs less than a certificate that fails.
_CAUTION = 1.7


def joint_glasso(part: JointPart, start: Matrices | None, tol: float, runtime: Runtime) -> Iterator[State[Matrices]]:
    """In float32 where that pays, and for as long as it will do."""
    runtime.control.check()
    if precision_for(part.size, tol) == np.float32:
        start = yield from _descend(part, np.float32, start, tol, runtime)
    if (yield from _descend(part, np.float64, start, tol, runtime)) is None:
        raise NoMinimiserError(
            "no minimiser exists: in some group no matrix within the penalties of S is positive definite to working "
            "precision, as where --lambda is 0 and a group has too few samples; raise --lambda"
        )


def _descend(
    part: JointPart, dtype: type, start: Matrices | None, tol: float, runtime: Runtime
) -> Generator[State[Matrices], None, Matrices | None]:
    """Returns the matrices that this precision cannot improve, or None if W became singular."""
    descent = JointDescent(part, dtype, start, runtime)
    changes, omega, resolution = [_FIRST_CHANGE[descent.is_warm]], _OMEGA, _RESOLUTION[dtype]
    while True:
        scale = min(changes[-1], 1 / descent.growth)
        tolerance, slack = (max(resolution, share * scale) for share in (_TOLERANCE_SHARE, _SLACK_SHARE))
        moved = descent.sweep(Accuracy(tolerance, slack, omega if len(changes) > 1 else 1.0))
        changes.append(change := float(moved.max()))
        if not descent.growth < _SINGULAR[dtype]:
            if not descent.is_warm:
                return None
            del descent
            return (yield from _descend(part, dtype, None, tol, runtime))
        point = descent.iterate()
        kkt = _estimate(part, descent, point(), moved) if change < _NEARLY_DONE * tol else change
        yield State(point, kkt, math.nan, int(descent.degrees.sum()) // 2)
        if change <= resolution:
            return point()
        if len(changes) > 4 and change > changes[-3]:
            if dtype == np.float32 and change < 30 * resolution:
                return point()
            omega = (1 + omega) / 2


def _estimate(part: JointPart, descent: JointDescent, matrices: Matrices, moved: np.ndarray) -> float:
    """kkt on the columns that moved most or have most neighbours, with A⁻¹ taken as W + (Id − W A)·W."""
    rows = np.union1d(np.argsort(moved)[-_SURVEYED:], np.argsort(descent.degrees)[-_SURVEYED:])
    inverses = []
    for a, w in zip(matrices, descent.w, strict=True):
        residual = -(w[rows].astype(float) @ a)
        residual[np.arange(len(rows)), rows] += 1
        inverses.append(w[rows] + residual.astype(w.dtype) @ w)
    return _CAUTION * survey(part, matrices, rows, inverses).kkt
