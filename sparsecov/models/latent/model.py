"""The latent-variable model as a `Model`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sparsecov.models.model import Model
from sparsecov.problem.options import POSITIVE, option
from sparsecov.runtime.errors import InputError, SettingError

if TYPE_CHECKING:
    import scipy.sparse as sp

    from sparsecov.certificate.evidence import Certificate
    from sparsecov.models.solution import Arrays, Solution
    from sparsecov.problem.covariance import Covariance
    from sparsecov.problem.penalty import Penalty
    from sparsecov.problem.settings import Settings
    from sparsecov.runtime.context import Runtime


@dataclass(frozen=True, kw_only=True)
class Latent(Model):
    latent: float = option(None, POSITIVE, "Allow for hidden factors, at this penalty μ: larger gives fewer factors.")

    flag = "--latent"
    splits = False
    fits_factors = True
    # The release would take A for the whole precision matrix.
    format_version = 2

    @classmethod
    def is_asked_for(cls, values: Mapping[str, Any]) -> bool:
        return values.get("latent") is not None

    def require_usable(self, values: Mapping[str, Any]) -> None:
        if values["refit"]:
            raise SettingError("--refit cannot go with --latent: a refit on the graph alone would lose the factors")

    def solve(
        self,
        covariance: Covariance,
        penalty: Penalty,
        settings: Settings,
        runtime: Runtime,
        warm_start: sp.csr_array | None = None,
    ) -> Solution:
        from sparsecov.models.latent.solve import solve_latent

        return solve_latent(covariance, penalty, self.latent, settings, runtime, warm_start)

    def certify(
        self,
        covariance: Covariance,
        penalty: Penalty,
        precision: sp.csr_array,
        arrays: Arrays,
        runtime: Runtime,
        tol: float,
    ) -> Certificate:
        from sparsecov.models.latent.certificate import certify_latent
        from sparsecov.models.solution import LOADINGS

        loadings = arrays.get(LOADINGS)
        if loadings is None or loadings.ndim != 2 or len(loadings) != covariance.n_variables:
            raise InputError(f"the result is damaged: {LOADINGS} does not have a row for each variable")
        return certify_latent(covariance, penalty, self.latent, precision, loadings, runtime, tol)

    def forecast(
        self, covariance: Covariance, penalty: Penalty, settings: Settings, runtime: Runtime
    ) -> tuple[list[tuple[str, str]], dict[str, Any]]:
        from sparsecov.models.latent.entry import entry_levels

        levels = entry_levels(covariance, penalty, settings.seed, runtime)
        listed = ", ".join(f"{rank} at --latent {mu:.3g}" for rank, mu in levels.items())
        text = f"about {listed}" if levels else "none at any --latent"
        return [("factors", text)], {"latent_for_rank": {str(rank): mu for rank, mu in levels.items()}}

    def label(self, plain: str) -> str:
        return f"{plain}.latent{self.latent:.15g}"

    def phrases(self, plain: list[str]) -> list[str]:
        return [*plain, f"hidden factors at mu {self.latent:.15g}"]

    def claim(self, values: Mapping[str, Any]) -> str:
        return "The graph and the hidden factors meet the tolerance over all pairs."
