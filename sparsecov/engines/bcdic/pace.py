"""How accurately the next sweep works, judged from the violations that the earlier ones saw."""

import math

from sparsecov.engines.bcdic.block import FORCING

# The violation that is assumed before the first sweep.
_COLD_VIOLATION, _WARM_VIOLATION = 0.3, 0.01
# Passes of coordinate descent for a block: at first, if the first guess holds every strong pair or not, and at most.
_FEW_PASSES, _MORE_PASSES, _MOST_PASSES = 5, 10, 300
# No sweep is expected to cut the violation to less than this share.
_BEST_RATE = 0.05
# Progress is slow if two sweeps leave this share of the violation. Caution then falls, once in so many sweeps.
_SLOW_RATE, _SLOW_SWEEPS = 0.25, 4
# Caution falls by halves to the first while A stays definite, and by the second factor each time that it does not.
_LEAST_ORDINARY_CAUTION, _SETBACK = 0.02, 20
# Below these cautions the sweeps estimate nothing, work in float64, take one block at a time, and give up.
_ESTIMATING, _SINGLE, _SIDE_BY_SIDE, _HOPELESS = 0.5, 0.1, 0.01, 1e-9
# As shares of the tolerance: the least error of W that is asked for, and the violation that a block may keep.
_ERROR_SHARE, _ENOUGH_SHARE = 0.2, 0.4
# The error of W that the Hessian can bear: in an entry, or as a factor in any direction.
_HESSIAN_ERROR, _HESSIAN_FACTOR = 0.03, 0.5
_SINGLE_RESOLUTION, _DOUBLE_RESOLUTION = 2e-6, 1e-15
_LEAST_GOAL = 1e-14


class Pace:
    """`_caution` scales every tolerance down. It falls when a step has lost definiteness, or progress is poor."""

    def __init__(self, tol: float, *, warm: bool, crowded: bool) -> None:
        self._tol = self._goal = tol
        self._seen = [_WARM_VIOLATION if warm else _COLD_VIOLATION]
        self._caution = 1.0
        self.passes = _MORE_PASSES if crowded else _FEW_PASSES

    @property
    def enough(self) -> float:
        return _ENOUGH_SHARE * self._goal

    @property
    def floor(self) -> float:
        """The factor to which an estimate of W must be good."""
        return _HESSIAN_FACTOR if self._caution >= _ESTIMATING else math.inf

    @property
    def allows_side_by_side(self) -> bool:
        return self._caution >= _SIDE_BY_SIDE

    @property
    def is_hopeless(self) -> bool:
        return self._caution < _HOPELESS

    def tolerance(self, norm: float) -> float:
        """For the residual of the columns I, if columns of W have at most this 2-norm."""
        violation = self._seen[-1]
        error = max(min(FORCING, violation) * violation / 2, _ERROR_SHARE * self._tol)
        return max(self._caution * error / math.sqrt(norm), _DOUBLE_RESOLUTION)

    def loose_tolerance(self, norm: float) -> float:
        """For the residual of the columns N."""
        return max(self.tolerance(norm), self._caution * _HESSIAN_ERROR / norm)

    def needs_double(self, norm: float) -> bool:
        return self.tolerance(norm) < _SINGLE_RESOLUTION or self._caution < _SINGLE

    def record(self, violation: float) -> float:
        """Take in what the blocks of a whole sweep saw before their steps, and return an estimate of kkt after them."""
        self._seen.append(violation)
        kkt = violation * self._rate()
        slow = len(self._seen) > _SLOW_SWEEPS and violation > _SLOW_RATE * self._seen[-3]
        if slow:
            self.passes = min(self.passes * 3 // 2, _MOST_PASSES)
        if kkt <= self._goal:  # The driver asks for more only if that was too hopeful.
            self._goal = max(self._goal / 2, _LEAST_GOAL)
            self._take_care()
        elif slow and len(self._seen) % _SLOW_SWEEPS == 0:
            self._take_care()
        return kkt

    def set_back(self) -> None:
        """After a sweep that found A not to be definite."""
        self._caution /= _SETBACK

    def _rate(self) -> float:
        """The share of the violation that the last sweep but one left."""
        if len(self._seen) <= 2 or self._seen[-2] <= 0:
            return 1.0
        return min(1.0, max(_BEST_RATE, self._seen[-1] / self._seen[-2]))

    def _take_care(self) -> None:
        if self._caution > _LEAST_ORDINARY_CAUTION:
            self._caution = max(self._caution / 2, _LEAST_ORDINARY_CAUTION)
