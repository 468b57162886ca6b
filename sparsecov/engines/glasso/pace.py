"""How accurate and how bold each sweep is, judged from how far W has been moving."""

import math

import numpy as np

from sparsecov.engines.glasso.column import Sweep
from sparsecov.engines.glasso.descent import Regressions

# Every ω below 2 converges, so these decide only the speed. Large components have slower modes, and like more.
_OMEGA, _LARGE_OMEGA, _HIGHEST_OMEGA = 1.45, 1.55, 1.8
_LARGE = 4000
# Each edge pins an entry of W, so a dense graph has no slow modes: ω − 1 starts at no more than this over √degree.
_OMEGA_BY_DEGREE = 3.6
# The first sweeps find the support, which over-relaxation would only unsettle.
_PLAIN_SWEEPS = 2
# ω is revised after every so many sweeps, by at most this step, and only if the rate is this much worse than ω − 1.
_REVISED_EVERY, _OMEGA_STEP, _RATE_MARGIN = 4, 0.1, 0.1
# Lassos are solved in floats even where W is held in integers, so their tolerance can always be as low as this.
_LASSO_RESOLUTION = 3e-7
# The tolerance of the lassos and the slack of violators, each as shares of the last change and of the Schur floor.
_TOLERANCE_SHARES, _SLACK_SHARES = (0.005, 0.05), (0.05, 0.1)
# W has broken down if an entry moves by this much, or a Schur complement falls to this share of the least before.
_WILD_CHANGE, _COLLAPSE = 4, 1e-3
# kkt may be this many times the change of W before the sweeps are made more accurate for it.
_USUAL_GAIN = 5
# kkt is estimated once the change is within this factor of the tolerance, or the Schur floor is below this.
_NEAR, _LOW_FLOOR = 20, 0.01
# Rounding shows within this factor of the resolution, or when changes below this size fall to no less than this share.
_NEAR_RESOLUTION, _SMALL_CHANGE, _STUCK_SHARE = 5, 1e-4, 0.9
# It shows in kkt when that falls to no less than this share, while its gain over the change grows by this factor.
# It must do so this many times running, since an estimate also jumps when it comes upon worse columns.
_POOR_PROGRESS, _GROWING_GAIN, _POOR_ESTIMATES = 0.8, 1.1, 2
# While kkt is over this many times the tolerance, its last gain is trusted for so many sweeps.
_FAR, _TRUSTED_SWEEPS = 5, 3
# The kkt of an extrapolated A is about the change, so it is not estimated before that is within this factor.
_NEAR_EXTRAPOLATED = 2
# A W of integers has given all that it can once it changes by fewer grains than the first, or is stuck below the
# second. It leaves a kkt of at least the third.
_SPENT_GRAINS, _NOISY_GRAINS, _KKT_GRAINS = 2, 20, 3


class SweepPace:
    """`change` is the largest move of an entry of W in the last sweep, and `floor` its least Schur complement."""

    def __init__(self, size: int, floor: float, change: float, cautious: bool) -> None:
        self.change, self._floor = change, floor
        self._omega = 1.0 if cautious else _LARGE_OMEGA if size >= _LARGE else _OMEGA
        self._changes: list[float] = []
        # The last estimate, the sweeps since, and how many estimates running have been poor.
        self._kkt, self._unestimated, self._poor = math.inf, 0, 0
        self._resolution = self._tolerance = _LASSO_RESOLUTION
        # How many times larger kkt is than the change. It is large at hubs, which add up many small errors.
        self._gain = 1.0
        # The sweeps so far in the present precision.
        self._alike = 0

    def next_sweep(self, resolution: float) -> Sweep:
        if resolution != self._resolution:
            self._resolution, self._alike, self._poor = resolution, 0, 0
        scale = self.change / max(1.0, self._gain / _USUAL_GAIN)
        self._tolerance, slack = (
            max(min(resolution, _LASSO_RESOLUTION), min(of_change * scale, of_floor * self._floor))
            for of_change, of_floor in (_TOLERANCE_SHARES, _SLACK_SHARES)
        )
        omega = self._omega if len(self._changes) >= _PLAIN_SWEEPS else 1.0
        return Sweep(self._tolerance, slack, omega, _COLLAPSE * self._floor)

    def note(self, moved: np.ndarray, regressions: Regressions) -> bool:
        """Take in a sweep's outcome. False if W has broken down."""
        self.change = float(moved.max())
        self._changes.append(self.change)
        sweeps, largest_diagonal = len(self._changes), regressions.diagonal.max()
        collapsed = sweeps > _PLAIN_SWEEPS + 1 and largest_diagonal * _COLLAPSE * self._floor >= 1
        if collapsed or not self.change < _WILD_CHANGE:
            return False
        self._floor = 1 / largest_diagonal
        if sweeps == _PLAIN_SWEEPS:
            degree = max(1.0, 2 * regressions.edges / len(moved))
            self._omega = min(self._omega, 1 + _OMEGA_BY_DEGREE / math.sqrt(degree))
        self._alike += 1
        is_due = self._alike > _REVISED_EVERY and sweeps % _REVISED_EVERY == 0
        if self._omega > 1 and is_due and not self._is_near_resolution():
            rate = (self.change / self._changes[-_REVISED_EVERY]) ** (1 / (_REVISED_EVERY - 1))
            self._omega = _adapted(self._omega, rate)
        return True

    def needs_estimate(self, tol: float, *, extrapolated: bool) -> bool:
        if self._floor < _LOW_FLOOR:
            return True
        if extrapolated:
            return self.change * self._gain < _NEAR_EXTRAPOLATED * tol or self._is_spent()
        if self._kkt == math.inf:
            return self.change < _NEAR * tol
        return self.change * self._gain < _FAR * tol or self._unestimated >= _TRUSTED_SWEEPS

    def guess_kkt(self) -> float:
        self._unestimated += 1
        return self.change * self._gain

    def note_kkt(self, kkt: float) -> None:
        gain = max(1.0, kkt / max(self.change, self._resolution))
        is_slow = kkt > _POOR_PROGRESS ** (self._unestimated + 1) * self._kkt
        is_poor = is_slow and gain > max(_USUAL_GAIN, _GROWING_GAIN * self._gain)
        self._poor = self._poor + 1 if is_poor else 0
        self._kkt, self._gain, self._unestimated = kkt, gain, 0

    def is_limited_by_grain(self, tol: float) -> bool:
        """For a W of integers."""
        is_hopeless = tol < _KKT_GRAINS * self._resolution and self._is_near_resolution()
        is_noise = self.change < _NOISY_GRAINS * self._resolution and self.is_stuck()
        return self._is_spent() or is_hopeless or is_noise

    def is_limited_by_rounding(self) -> bool:
        """For a W of floats."""
        kkt_stuck = self._poor >= _POOR_ESTIMATES and self._tolerance < _NEAR_RESOLUTION * self._resolution
        return self._is_near_resolution() or (self.change < _SMALL_CHANGE and self.is_stuck()) or kkt_stuck

    def is_stuck(self) -> bool:
        has_run = self._alike > _REVISED_EVERY + _PLAIN_SWEEPS
        return has_run and self.change > _STUCK_SHARE * self._changes[-_REVISED_EVERY]

    def _is_spent(self) -> bool:
        return self.change < _SPENT_GRAINS * self._resolution

    def _is_near_resolution(self) -> bool:
        return self.change < _NEAR_RESOLUTION * self._resolution

    def is_settled(self) -> bool:
        return self.change <= self._resolution


def _adapted(omega: float, rate: float) -> float:
    """Young's estimate of the best ω from the rate of convergence at this one; less of it if W is not settling."""
    if rate >= 1:
        return 1 + (omega - 1) / 2
    if rate < omega - 1 + _RATE_MARGIN:
        return omega
    jacobi = (rate + omega - 1) ** 2 / (rate * omega * omega)
    return min(_HIGHEST_OMEGA, omega + _OMEGA_STEP, 2 / (1 + math.sqrt(max(0.0, 1 - jacobi))))
