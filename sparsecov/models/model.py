"""What a model of one precision matrix says of itself: how it is asked for, solved, certified, resumed and named.

This module, and each `model.py` that builds on it, is read before `--help` is printed. So a model imports numpy and
its solver inside the methods that need them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from sparsecov.problem.options import Validated

if TYPE_CHECKING:
    import scipy.sparse as sp

    from sparsecov.certificate.evidence import Certificate
    from sparsecov.models.solution import Arrays, Solution
    from sparsecov.problem.covariance import Covariance
    from sparsecov.problem.penalty import Penalty
    from sparsecov.problem.settings import Settings
    from sparsecov.runtime.context import Runtime


@dataclass(frozen=True, kw_only=True)
class Model(Validated, ABC):
    """The fields that are declared with `option` become flags of `fit`, config keys and Python keywords.

    Below, `values` are the options of a run, or the settings of a stored fit, under their Python names.
    """

    # What asks for the model, as a message spells it.
    flag: ClassVar[str]
    # The values of `--method` that ask for it, each with what `--help` says of it.
    methods: ClassVar[Mapping[str, str]] = {}
    # Whether the objective has a λ.
    penalised: ClassVar[bool] = True
    # Whether paths, `--select` and `--edges` can search for that λ.
    searchable: ClassVar[bool] = False
    # What a message calls the model's own search, if its iterations are the steps of one.
    search: ClassVar[str | None] = None
    # Whether it is solved one component at a time, so that the log names them.
    splits: ClassVar[bool] = True
    # Whether it allows for hidden factors, so that a strong one draws no warning.
    fits_factors: ClassVar[bool] = False
    # The oldest format whose readers understand the result.
    format_version: ClassVar[int] = 1

    @classmethod
    @abstractmethod
    def is_asked_for(cls, values: Mapping[str, Any]) -> bool: ...

    def require_usable(self, values: Mapping[str, Any]) -> None:
        """Raise `SettingError`, before the input is read, for options that cannot go with the model."""

    @abstractmethod
    def solve(
        self,
        covariance: Covariance,
        penalty: Penalty,
        settings: Settings,
        runtime: Runtime,
        warm_start: sp.csr_array | None = None,
    ) -> Solution:
        """The `arrays` and `figures` of the solution are stored with the result, and come back with it."""

    def certify(
        self,
        covariance: Covariance,
        penalty: Penalty,
        precision: sp.csr_array,
        arrays: Arrays,
        runtime: Runtime,
        tol: float,
    ) -> Certificate:
        """Judge a stored answer, whose `precision` is finite and symmetric, over all pairs; by default as a lasso."""
        from sparsecov.models.lasso.check import certify

        return certify(covariance, penalty, precision, runtime, tol)

    def forecast(
        self, covariance: Covariance, penalty: Penalty, settings: Settings, runtime: Runtime
    ) -> tuple[list[tuple[str, str]], dict[str, Any]]:
        """The rows that `--dry-run` adds for the model, and the same as figures for `--json`."""
        return [], {}

    def record(self) -> dict[str, Any]:
        """The model's own options. A result keeps them, and a checkpoint that differs in one is refused."""
        return {each.name: getattr(self, each.name) for each in self.options()}

    def label(self, plain: str) -> str:
        """What the default output is called, between the stem and .h5. `plain` is the lasso's, such as lambda0.5."""
        return plain

    def phrases(self, plain: list[str]) -> list[str]:
        """The problem in the header. `plain` is the lasso's: λ, and whether the diagonal is penalised."""
        return plain

    def claim(self, values: Mapping[str, Any]) -> str:
        """What a report may say of a converged fit."""
        if values.get("refit"):
            return "The unpenalised refit meets the tolerance on this graph."
        return "The matrix meets the tolerance over all pairs."
