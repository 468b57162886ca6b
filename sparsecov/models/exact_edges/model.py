"""The graph of exactly K edges as a `Model`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from sparsecov.models.model import Model
from sparsecov.problem.settings import Settings
from sparsecov.runtime.errors import SettingError

if TYPE_CHECKING:
    import scipy.sparse as sp

    from sparsecov.models.solution import Solution
    from sparsecov.problem.covariance import Covariance
    from sparsecov.problem.penalty import Penalty
    from sparsecov.runtime.context import Runtime

METHOD = "cwoa"


@dataclass(frozen=True, kw_only=True)
class ExactEdges(Model):
    """`edges` is the option that the lasso has too.

    The stored penalty holds the matrix to its own graph, on which it is certified as a lasso fit at λ = 0.
    """

    edges: int | None = None

    flag = f"--method {METHOD}"
    methods: ClassVar[Mapping[str, str]] = {METHOD: "gives exactly --edges edges"}
    penalised = False
    search = "the search for the best graph"
    splits = False

    @classmethod
    def is_asked_for(cls, values: Mapping[str, Any]) -> bool:
        return values.get("method") == METHOD

    def require_usable(self, values: Mapping[str, Any]) -> None:
        if self.edges is None:
            raise SettingError(f"{self.flag} has no lambda and fits one graph of a given size: give --edges K to `fit`")
        unusable = {
            "--penalties": (values.get("penalties") is not None, "it has no penalty; use --zeros or --support"),
            "--refit": (values["refit"], "its answer is unpenalised already"),
            "--block-size": (values["block_size"] is not None, "that option belongs to bcd-ic"),
            "--no-multilevel": (not values["multilevel"], "it has no multilevel cycle"),
            "--dry-run": (values.get("dry_run"), "a dry run forecasts the graph of a given lambda"),
        }
        for flag, (given, reason) in unusable.items():
            if given:
                raise SettingError(f"{flag} cannot go with {self.flag}: {reason}")

    def solve(
        self,
        covariance: Covariance,
        penalty: Penalty,
        settings: Settings,
        runtime: Runtime,
        warm_start: sp.csr_array | None = None,
    ) -> Solution:
        from sparsecov.models.exact_edges.solve import solve_exact

        return solve_exact(covariance, penalty, self.edges or 0, settings, runtime, warm_start)

    def label(self, plain: str) -> str:
        return f"{METHOD}{self.edges}"

    def phrases(self, plain: list[str]) -> list[str]:
        return [f"exactly {self.edges:,} edge{'s' * (self.edges != 1)}", "no penalty"]

    def claim(self, values: Mapping[str, Any]) -> str:
        return "The matrix meets the tolerance on this graph, a local optimum."
