"""The graphical lasso with alpha chosen by cross-validation, as a scikit-learn covariance estimator."""

import math
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils import check_scalar
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import validate_data

from sparsecov.estimators.alphas import Scores, Split, best_of, finer_grid, first_grid, scored, unpenalised_score
from sparsecov.estimators.precision import ACCEPTED, SparsePrecision, walk_of
from sparsecov.estimators.stopping import warn_unless_converged
from sparsecov.problem.calling import library_run, warn
from sparsecov.problem.data import Samples
from sparsecov.problem.preparation.prepare import Purpose
from sparsecov.problem.settings import Reading, Settings
from sparsecov.readers.prepared import read_data
from sparsecov.runtime.context import ignore
from sparsecov.runtime.errors import InputError, SettingError
from sparsecov.selection.path import Walk
from sparsecov.selection.resamples import Resampling


class GraphicalLassoCV(SparsePrecision):
    """`GraphicalLasso` at the alpha under which held-out samples are most likely.

    `alphas` lists the values to try, or is their number in each of `n_refinements` ever finer grids. `cv` is a number
    of folds, a splitter or a list of splits; `fit` passes `groups` on to a splitter. `n_jobs` has no effect, and the
    other parameters are those of `GraphicalLasso`.

    A fit also sets `alpha_` and `cv_results_`.
    """

    def __init__(
        self,
        *,
        alphas: Any = 4,
        n_refinements: int = 4,
        cv: Any = None,
        tol: float = Settings.tol,
        enet_tol: float = 1e-4,
        max_iter: int = Settings.max_iter,
        mode: str = "cd",
        n_jobs: int | None = None,
        verbose: bool = False,
        eps: float = math.ulp(1.0),
        assume_centered: bool = False,
        method: str = Settings.method,
        memory: int | str | None = None,
        threads: int | None = None,
    ) -> None:
        self.alphas = alphas
        self.n_refinements = n_refinements
        self.cv = cv
        self.tol = tol
        self.enet_tol = enet_tol
        self.max_iter = max_iter
        self.mode = mode
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.eps = eps
        self.assume_centered = assume_centered
        self.method = method
        self.memory = memory
        self.threads = threads

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        values = self._checked_parameters()
        self._check_grid()
        X = validate_data(self, X, ensure_min_samples=2, **ACCEPTED)
        splits = self._splits(X, y, params)
        with library_run(values) as runtime:
            samples, _ = read_data(X, Reading(), runtime, Purpose(keep_samples=True))
            assert isinstance(samples, Samples)
            walk = walk_of(samples, values, runtime)
            work = Resampling(samples, walk.penalty, walk.settings, replace(runtime, emit=ignore))
            alphas, scores = self._search(walk, work, splits)
            self.alpha_ = best_of(scores)
            self._solve(walk, self.alpha_)
            unpenalised = np.array([unpenalised_score(work, split) for split in splits])
        self.cv_results_ = _table([*sorted(alphas, reverse=True), 0.0], scores | {0.0: unpenalised})
        if failed := [alpha for alpha in scores if not np.isfinite(scores[alpha]).all()]:
            warn(f"{len(failed)} of the alphas, from {max(failed):.3g} down, have no fit in some fold, and score -inf")
        warn_unless_converged(self.status_, self.kkt_)
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        to_split = MethodMapping().add(caller="fit", callee="split")
        return MetadataRouter(owner=type(self).__name__).add(splitter=check_cv(self.cv), method_mapping=to_split)

    def _check_grid(self) -> None:
        check_scalar(self.n_refinements, "n_refinements", Integral, min_val=1)
        if np.ndim(self.alphas) == 0:
            check_scalar(self.alphas, "alphas", Integral, min_val=2)
            return
        if len(self.alphas) == 0:
            raise SettingError("alphas is empty")
        for alpha in self.alphas:
            check_scalar(alpha, "alpha", Real, min_val=0, include_boundaries="neither")
            if not math.isfinite(alpha):
                raise SettingError(f"alphas must be finite, not {alpha}")

    def _splits(self, X: Any, y: Any, params: dict[str, Any]) -> list[Split]:
        """Drawn once, so that every alpha meets the same folds, however they are shuffled."""
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params).splitter.split
        each = np.arange(X.shape[0])
        splits = [(each[training], each[held]) for training, held in check_cv(self.cv).split(X, y, **params)]
        if not splits or any(len(training) < 2 or len(held) == 0 for training, held in splits):
            raise InputError("cv must give folds, each with at least 2 samples to fit and 1 to hold out")
        if all(len(held) == 1 for _, held in splits):
            warn("a fold of one sample has no spread about its own mean, so the smallest alpha wins; use fewer folds")
        return splits

    def _search(self, walk: Walk, work: Resampling, splits: list[Split]) -> tuple[list[float], Scores]:
        """The values of all the grids, of which some may recur, and their scores."""
        is_given = np.ndim(self.alphas) > 0
        alphas = [float(alpha) for alpha in self.alphas] if is_given else first_grid(walk, self.alphas)
        scores = scored(work, splits, alphas)
        for _ in range(0 if is_given else self.n_refinements - 1):
            alphas += finer_grid(scores, self.alphas)
            scores |= scored(work, splits, [alpha for alpha in alphas if alpha not in scores])
        return alphas, scores


def _table(alphas: list[float], scores: Scores) -> dict[str, np.ndarray]:
    by_fold = np.array([scores[alpha] for alpha in alphas]).T
    with np.errstate(invalid="ignore"):  # A score of −inf has no deviation.
        summary = {"mean_test_score": by_fold.mean(axis=0), "std_test_score": by_fold.std(axis=0)}
    return {"alphas": np.array(alphas), **{f"split{k}_test_score": row for k, row in enumerate(by_fold)}, **summary}
