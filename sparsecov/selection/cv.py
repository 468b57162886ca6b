"""Cross-validation: the λ under which samples that were held out are most likely."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from sparsecov.runtime.errors import InputError
from sparsecov.selection.likelihood import log_determinant, trace
from sparsecov.selection.path import Step, Walk
from sparsecov.selection.resamples import Measured, Resampling, resample
from sparsecov.selection.rule import MANY_PAIRS, Rule, lowest

# While the score's slope in log λ falls no faster than this power of λ, its peak is far, and λ may fall to this share.
_STEADY_POWER, _LEAP = 2, 0.7


class CrossValidation(Rule):
    """The folds are runs of consecutive samples, as in scikit-learn, which also suits a time series."""

    score: ClassVar[str] = "log_likelihood"
    empty: ClassVar[str] = "no set of edges predicts the held-out samples better than none; try more --folds"

    def __init__(self, work: Resampling, folds: int, pairs: int) -> None:
        n = work.samples.n_samples
        if folds > n or n - math.ceil(n / folds) - 2 * work.block < 2:
            remedy = "use fewer --folds" if folds > n > 2 else "use --select ebic"
            raise InputError(f"{n:,} samples are too few for {folds:,} folds; {remedy}")
        self._work, self._folds = work, np.array_split(np.arange(n), folds)
        self._leaps = pairs >= MANY_PAIRS

    def pilot(self) -> Walk:
        return _training(self._work, self._folds[0])

    def scores(self, steps: Sequence[Step]) -> list[float]:
        work = replace(self._work, lambdas=[step.lam for step in steps])
        return np.mean([*resample(held_out, work, self._folds, "folds")], axis=0).tolist()

    def best(self, scores: np.ndarray) -> int:
        return lowest(-scores)

    def leap(self, steps: Sequence[Step], scores: np.ndarray) -> float:
        before, last = np.diff(scores[-3:]) / -np.diff(np.log([step.lam for step in steps[-3:]]))
        between_midpoints = math.sqrt(steps[-1].lam / steps[-3].lam)
        is_steady = last >= before * between_midpoints**_STEADY_POWER > 0
        return _LEAP if self._leaps and is_steady else 1.0


def held_out(work: Resampling, fold: np.ndarray) -> Measured[float]:
    """The mean log-density of the samples of `fold`, in the data's units, under the fits to the other samples.

    The mean and the scale are those of the other samples too. A variable that is constant there is left out.
    """
    training, held = work.parts(_others(work, fold), fold)
    walk, test = work.walk_on(training), work.covariance(held, standardize=False)
    train, varies = walk.covariance, ~walk.covariance.constant
    factor = varies / train.scale
    spread, shift = test.entries.subset(slice(None), factor), (test.mean - train.mean) * factor
    normaliser = float(np.log(2 * math.pi * train.scale[varies] ** 2).sum())

    def log_density(step: Step) -> float:
        a = step.solution.precision
        log_det = log_determinant(walk, step) - np.log(a.diagonal()[~varies]).sum()
        return float(log_det - trace(spread, a) - shift @ (a @ shift) - normaliser) / 2

    return work.measure(walk, log_density)


def _training(work: Resampling, fold: np.ndarray) -> Walk:
    return work.walk(_others(work, fold))


def _others(work: Resampling, fold: np.ndarray) -> np.ndarray:
    """In a time series, the samples next to a fold would give it away, so they are left out too."""
    each = np.arange(work.samples.n_samples)
    return each[(each < fold[0] - work.block) | (each > fold[-1] + work.block)]
