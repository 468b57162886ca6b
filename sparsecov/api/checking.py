"""Judging a stored fit again, from only its data."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsecov.api.inputs import reread_data
from sparsecov.certificate.evidence import Certificate
from sparsecov.models.registry import model_of
from sparsecov.problem.covariance import Covariance, covariance_of
from sparsecov.problem.data import Data
from sparsecov.problem.penalty import Penalty
from sparsecov.results.fit import Fit
from sparsecov.results.simulation import read_truth
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError
from sparsecov.runtime.events import Notice

NOT_DEFINITE = "the matrix is not positive definite, or is not zero where it must be"


@dataclass(frozen=True)
class Recovery:
    """How the edges of a fit compare with those of the true matrix."""

    found: int
    true_edges: int
    false_edges: int
    other_pairs: int

    @property
    def true_positive_rate(self) -> float:
        return self.found / self.true_edges if self.true_edges else math.nan

    @property
    def false_positive_rate(self) -> float:
        return self.false_edges / self.other_pairs if self.other_pairs else math.nan


@dataclass(frozen=True)
class CheckVerdict:
    """`fault` says why a matrix has no certificate at all."""

    certificate: Certificate
    tol: float
    fault: str | None
    recovery: Recovery | None

    @property
    def optimal(self) -> bool:
        return bool(self.certificate.kkt <= self.tol)


def check_fits(
    fits: Iterable[Fit], path: str, changes: Mapping[str, Any], runtime: Runtime
) -> Iterator[tuple[Fit, CheckVerdict]]:
    """Certify the fits of one result against the data at `path`, read with their own settings but for `changes`."""
    covariance = None
    for fit in fits:
        settings = {**fit.settings, **changes}
        if covariance is None:
            data, label = reread_data(path, fit, changes, runtime)
            require_same_data(fit, data, label)
            covariance = covariance_of(data, runtime, standardize=settings["standardize"])
            _compare_names(fit, data, label, runtime)
        yield fit, _verdict(fit, covariance, path, settings, runtime)


def _verdict(
    fit: Fit, covariance: Covariance, path: str, settings: Mapping[str, Any], runtime: Runtime
) -> CheckVerdict:
    certificate = Certificate(math.inf, math.inf, math.nan)
    if (fault := fault_of(fit, covariance, runtime)) is None:
        penalty = fit._penalty if fit._refit_support is None else Penalty(0.0, support=fit._refit_support)
        model = model_of(settings)
        certificate = model.certify(covariance, penalty, fit.precision, fit.arrays, runtime, settings["tol"])
        if math.isinf(certificate.kkt):
            fault = NOT_DEFINITE
    truth = read_truth(path, runtime.budget)
    known = truth is not None and truth.shape == fit.precision.shape
    return CheckVerdict(certificate, settings["tol"], fault, recovery_of(fit.precision, truth) if known else None)


def recovery_of(precision: sp.csr_array, truth: sp.csr_array) -> Recovery:
    ours, theirs = (sp.triu(matrix != 0, k=1, format="csr") for matrix in (precision, truth))
    found, p = (ours * theirs).nnz, truth.shape[0]
    return Recovery(found, theirs.nnz, ours.nnz - found, p * (p - 1) // 2 - theirs.nnz)


def require_same_data(fit: Fit, data: Data, label: str) -> None:
    if data.n_variables != fit.n_variables:
        difference = f"it has {data.n_variables:,} variables, not {fit.n_variables:,}"
    elif data.n_samples != fit.n_samples:
        difference = f"it has {data.n_samples:,} samples, not {fit.n_samples:,}"
    elif data.fingerprint != fit._fingerprint:
        difference = "its values have another fingerprint"
    else:
        return
    origin = fit.settings.get("data", "-")
    remedy = "give the data of the fit" + ("" if origin == "-" else f", which was read from {origin}")
    raise InputError(f"{label} is not the data that {fit.output} was fitted to: {difference}; {remedy}")


def _compare_names(fit: Fit, data: Data, label: str, runtime: Runtime) -> None:
    if fit.variable_names is None or data.names is None:
        return
    for index, (ours, theirs) in enumerate(zip(fit.variable_names, data.names, strict=True)):
        if ours != theirs:
            text = f"{label} has the values of the fit under other names: variable {index} is {str(theirs)!r} there"
            runtime.emit(Notice(f"{text}, but {str(ours)!r} in {fit.output}"))
            return


def fault_of(fit: Fit, covariance: Covariance, runtime: Runtime) -> str | None:
    """Why a stored fit cannot even be judged, if so."""
    return _fault(fit.precision, runtime) or _fault_in_scaling(fit, covariance)


def _fault_in_scaling(fit: Fit, covariance: Covariance) -> str | None:
    spread = covariance.scale * np.sqrt(covariance.diagonal)
    same = np.allclose(fit.scale, covariance.scale, 1e-6, 0) and np.allclose(
        fit.mean, covariance.mean, 1e-9, 1e-6 * spread
    )
    return None if same else "the stored mean or scale is not that of the data"


def _fault(precision: sp.csr_array, runtime: Runtime) -> str | None:
    if not np.isfinite(precision.data).all():
        return "the matrix has entries that are not finite"
    runtime.budget.require(24 * precision.nnz, "checking that the matrix is symmetric")
    return "the matrix is not symmetric" if (precision != precision.T).nnz else None
