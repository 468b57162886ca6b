"""The options of a joint fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sparsecov.models.registry import LASSO_METHODS, settings_of
from sparsecov.problem.options import BOOLEAN, NON_NEGATIVE, TEXT, Option, Validated, choice, option
from sparsecov.problem.settings import Choice, Reading
from sparsecov.runtime.errors import SettingError

MOST_GROUPS = 50
RULE = "ebic-refit"
GROUP = Option("group", TEXT, "The group to take from a result of `joint`.")
# In place of λ.
SELECTION = [
    Option("select", choice(RULE), "Choose λ, and the strength unless it is given, by the EBIC of the refits."),
    *Choice.options("lambdas", "gamma"),
]


@dataclass(frozen=True, kw_only=True)
class Grouping(Validated):
    groups: str | None = option(None, TEXT, "The annotation whose values are the groups; otherwise each DATA is one.")
    coupling: str = option(
        "group", choice("group", "fused", "chain"), "Favour the same edges, the same values, or slow change."
    )
    strength: float | None = option(None, NON_NEGATIVE, "The penalty μ of the coupling. [default: 0, which fits apart]")
    weigh_groups: bool = option(False, BOOLEAN, "Weigh each group by its number of samples.")

    def require_usable(self, values: Mapping[str, Any]) -> None:
        """Refuse, before the input is read, options that cannot go together."""
        reading, method, search = Reading.pick(values), settings_of(values).method, Choice.pick(values)
        if values.get("lambda") is None and search.select is None:
            raise SettingError(f"--lambda is needed; or --select {RULE}, which chooses it and the strength")
        search.require_one_way(values.get("lambda"))
        search.require_samples(reading)
        may_couple = bool(self.strength) or (search.select is not None and self.strength is None)
        if method not in LASSO_METHODS:
            raise SettingError(f"--method {method} fits one graph of a model of its own; use `fit` on each group")
        if may_couple and method not in ("auto", "glasso"):
            raise SettingError(f"--method {method} fits one group at a time, so it needs --strength 0")
        if self.groups is not None and (reading.covariance or reading.missing == "pairwise"):
            flag = "--covariance" if reading.covariance else "--missing pairwise"
            raise SettingError(
                f"--groups splits whole samples, so it cannot go with {flag}; give a file for each group"
            )
