"""The graphical lasso as a `Model`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sparsecov.models.model import Model
from sparsecov.problem.settings import Settings

if TYPE_CHECKING:
    import scipy.sparse as sp

    from sparsecov.models.solution import Solution
    from sparsecov.problem.covariance import Covariance
    from sparsecov.problem.penalty import Penalty
    from sparsecov.runtime.context import Runtime


@dataclass(frozen=True, kw_only=True)
class PlainLasso(Model):
    """The model of a run that asks for no other."""

    flag = "--lambda"
    searchable = True

    @classmethod
    def is_asked_for(cls, values: Mapping[str, Any]) -> bool:
        return False

    def solve(
        self,
        covariance: Covariance,
        penalty: Penalty,
        settings: Settings,
        runtime: Runtime,
        warm_start: sp.csr_array | None = None,
    ) -> Solution:
        from sparsecov.models.lasso.solve import solve

        return solve(covariance, penalty, settings, runtime, warm_start=warm_start)
