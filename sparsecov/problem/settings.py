"""How data is read and a problem solved. Each default lives here, for flags, YAML and Python alike."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sparsecov.problem.options import (
    BOOLEAN,
    CONDITIONS,
    DURATION,
    FILE,
    GRID,
    LIST_FILE,
    NAMES,
    NON_NEGATIVE,
    NUMBERS,
    POSITIVE,
    SCHEDULER,
    SIZE,
    TABLE,
    TEXT,
    WORD,
    Option,
    Validated,
    choice,
    number,
    option,
    whole,
)
from sparsecov.runtime.errors import SettingError

TRANSFORMS = ("none", "log1p", "nonparanormal", "lognorm", "clr", "log-return", "rank")
# The options that prepare the samples, in the order of their steps.
PREPARING = ["annotations", "where", "missing_value", "transform", "variables", "exclude", "min_nonzero"]
PREPARING += ["most_variable", "regress_out", "remove_factors", "missing"]
_LISTS = ("variables", "exclude", "regress_out")
# The rules that choose λ, and the options that belong to each.
RULES = {"ebic": ("gamma",), "ebic-refit": ("gamma",), "cv": ("folds",), "stars": ("subsamples", "stars_threshold")}
_SHARE = number("a number between 0 and 1, such as 0.05", lambda value: 0 < value < 1)

LAMBDA = Option("lambda", NON_NEGATIVE, "The penalty λ: larger gives fewer edges. Between 0 and 1 when standardised.")
PENALTIES = Option("penalties", FILE, "Lines of `variable, variable, λ` that override λ, or a whole matrix.")
WEIGHTS = Option("weights", FILE, "As --penalties, but multiplied by λ.")
ZEROS = Option("zeros", FILE, "Pairs of variables that are held at zero.")
SUPPORT = Option("support", FILE, "The only pairs of variables that may be nonzero.")
PAIR_FILES = [PENALTIES, WEIGHTS, ZEROS, SUPPORT]
WARM_START = Option("warm_start", FILE, "An earlier result to start from.")
PICK = Option("lambda", NON_NEGATIVE, "The λ of the fit to take from a path.")
UNITS = Option("units", choice("fit", "data"), "The scale of the precision: as fitted, or the data's own.", "fit")


@dataclass(frozen=True, kw_only=True)
class Settings(Validated):
    standardize: bool = option(True, BOOLEAN, "Scale each variable to unit variance.")
    penalize_diagonal: bool = option(True, BOOLEAN, "Apply λ to the diagonal too.")
    reweight: str | None = option(None, choice("mcp", "scad", "adaptive"), "Fit again, sparing the large entries.")
    refit: bool = option(False, BOOLEAN, "Follow the fit with an unpenalised one on its support.")
    # The registries know which words are methods: see `METHOD` in models/registry.py.
    method: str = option("auto", WORD, "The solver; auto picks one for each component.")
    multilevel: bool = option(True, BOOLEAN, "Use the multilevel cycle.")
    tol: float = option(1e-4, POSITIVE, "The fit has converged when kkt is at most this.")
    max_iter: int = option(1000, whole(1), "Stop after this many iterations.")
    block_size: int | None = option(None, whole(1), "Columns in a block of bcd-ic; by default sized to the problem.")
    seed: int = option(0, whole(0), "The seed of every random choice.")


@dataclass(frozen=True, kw_only=True)
class Choice(Validated):
    """How the graph is decided where λ is not given."""

    fdr: float | None = option(None, _SHARE, "Keep the edges that are significant at this false discovery rate.")
    edges: int | None = option(None, whole(0), "Find the λ that gives this many edges, within 1%.")
    select: str | None = option(None, choice(*RULES), "Choose λ by a rule; cv aims at prediction, not at edges.")
    lambdas: tuple[float, ...] | None = option(None, GRID, "The grid of λ; by default it is chosen from the data.")
    gamma: float = option(0.5, NON_NEGATIVE, "γ of the extended BIC: larger gives fewer edges, and 0 is the BIC.")
    folds: int = option(5, whole(2), "Folds of cross-validation, each of consecutive samples.")
    subsamples: int = option(20, whole(2), "Subsamples that StARS draws.")
    stars_threshold: float = option(0.1, _SHARE, "The variability of the edges that StARS stays below.")
    time_series: bool = option(False, BOOLEAN, "The samples are in time order: allow for their autocorrelation.")

    @property
    def needs_samples(self) -> bool:
        return self._sample_user() is not None

    def implied(self) -> dict[str, Any]:
        """The settings that this way of deciding fixes."""
        if self.fdr is not None:
            return {"refit": True, "penalize_diagonal": False}
        return {"refit": True} if self.select == "ebic-refit" else {}

    def require_one_way(self, lam: float | None) -> None:
        """Refuse options of a single fit that leave its λ open, or that would have no effect."""
        ways = {"--lambda": lam, "--edges": self.edges, "--select": self.select}
        given = [flag for flag, value in ways.items() if value is not None]
        if not given and self.fdr is None:
            raise SettingError(
                "--lambda, or `lambda:` in a config, is needed; without one, --fdr 0.05 finds the significant edges, "
                "and --edges or --select find a lambda"
            )
        if self.fdr is not None and (others := [flag for flag in given if flag != "--lambda"]):
            raise SettingError(f"--fdr and {others[0]} each decide the graph; give one of them")
        if len(given) > 1:
            raise SettingError(f"{given[0]} and {given[1]} each decide lambda; give one of them")
        if self.lambdas is not None and self.select is None:
            raise SettingError("--lambdas is the grid of --select; for a fit at each value, use `sparsecov path`")
        for rule, names in RULES.items():
            for each in self.options(*names):
                if each.name not in RULES.get(self.select or "", ()) and getattr(self, each.name) != each.default:
                    raise SettingError(f"--{each.key} goes only with --select {rule}")

    def require_samples(self, reading: "Reading") -> None:
        """Refuse a rule that needs more than S."""
        if reading.covariance and (flag := self._sample_user()):
            remedy = "give their effective number as --n-samples" if self.time_series else "use --select ebic-refit"
            raise SettingError(f"{flag} needs the samples; with --covariance, {remedy}")
        if reading.covariance and self.select is not None and reading.n_samples is None:
            raise SettingError(
                f"--select {self.select} needs --n-samples, the number of samples behind the --covariance input"
            )

    def _sample_user(self) -> str | None:
        if self.time_series:
            return "--time-series"
        if self.fdr is not None:
            return "--fdr"
        return f"--select {self.select}" if self.select in ("cv", "stars") else None

    def record(self) -> dict[str, Any]:
        """The options that take effect, as plain values."""
        own = {name: getattr(self, name) for name in RULES.get(self.select or "", ())}
        ways = {"fdr": self.fdr, "edges": self.edges, "select": self.select}
        return {**ways, "lambdas": self.lambdas and list(self.lambdas), **own, "time_series": self.time_series or None}


def overruled_by(typed: Mapping[str, Any]) -> set[str]:
    """The keys of a config that lapse, because a flag in `typed` decides λ in another way."""
    ways = {"lambda", "fdr", "edges", "select"}
    if all(typed.get(way) is None for way in ways):
        return set()
    if typed.get("edges") is None and typed.get("select") is None:  # --lambda and --fdr go together.
        ways = {"edges", "select"}
    rule = str(typed.get("select")).lower()
    others = {name for names in RULES.values() for name in names} - {*RULES.get(rule, ())}
    return ways | others | (set() if rule in RULES else {"lambdas"})


@dataclass(frozen=True, kw_only=True)
class Reading(Validated):
    """Which matrix of the input is meant, and what is done to it before S is formed."""

    dataset: str | None = option(None, TEXT, "The matrix to read, where the file holds several.")
    transpose: bool = option(False, BOOLEAN, "The rows are the variables.")
    feature_type: str | None = option(None, TEXT, "Keep one type of 10x feature, such as 'Gene Expression'.")
    mask: str | None = option(None, FILE, "Keep the cells of a grid or an image that are nonzero in this one.")
    covariance: bool = option(False, BOOLEAN, "The input is the covariance or correlation matrix S.")
    n_samples: int | None = option(None, whole(2), "The number of samples behind a --covariance input.")
    annotations: object = option(None, TABLE, "A table with a row for each sample; by default the input's own.")
    where: tuple[str, ...] | None = option(None, CONDITIONS, "Keep these samples; also != < <= > >=. Repeatable.")
    missing_value: tuple[float, ...] | None = option(None, NUMBERS, "Read X, such as -99, as missing. Repeatable.")
    transform: str = option("none", choice(*TRANSFORMS), "lognorm is for counts, and log-return for prices.")
    variables: tuple[str, ...] | None = option(None, NAMES, "Keep these variables: names, patterns, or @FILE.")
    exclude: tuple[str, ...] | None = option(None, NAMES, "Leave out these variables, such as 'MT-*'.")
    min_nonzero: int | None = option(None, whole(0), "Keep the variables that are nonzero in at least N samples.")
    most_variable: int | None = option(None, whole(2), "Keep the N variables of largest variance.")
    regress_out: tuple[str, ...] | None = option(None, NAMES, "Regress out annotations, such as 'age,factor(batch)'.")
    remove_factors: int | None = option(None, whole(0), "Remove the first N principal components.")
    missing: str = option(
        "error",
        choice("error", "drop", "mean", "pairwise"),
        "Refuse missing values, drop samples, fill in, or use the samples that each pair has.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for each in self.options("feature_type", "mask", *PREPARING) if self.covariance else ():
            value = getattr(self, each.name)
            is_given = value is not None if each.default is None else value != each.default
            if is_given and each.name not in ("variables", "exclude"):
                raise SettingError(f"--{each.key} acts on samples, so it cannot go with --covariance")
        if self.n_samples is not None and not self.covariance:
            raise SettingError("--n-samples goes only with --covariance; samples are counted as they are read")

    def list_files(self) -> dict[str, str]:
        """The path of each @FILE."""
        words = [word for name in _LISTS for word in getattr(self, name) or ()]
        return {word: os.path.expanduser(word[1:]) for word in words if word[0] == LIST_FILE}

    def files(self) -> list[str]:
        """Those that the preparation reads."""
        return [*self.list_files().values(), *(each for each in (self.annotations, self.mask) if isinstance(each, str))]

    def record(self) -> dict[str, Any]:
        """The options as plain values, with absolute paths. A table in memory is left out."""
        located = {word: LIST_FILE + os.path.abspath(path) for word, path in self.list_files().items()}
        plain = {name: [*value] if isinstance(value, tuple) else value for name, value in vars(self).items()}
        plain |= {name: [located.get(word, word) for word in plain[name]] for name in _LISTS if plain[name]}
        files = {"annotations": self.annotations, "mask": self.mask}
        return plain | {name: os.path.abspath(file) if isinstance(file, str) else None for name, file in files.items()}


@dataclass(frozen=True, kw_only=True)
class Resources(Validated):
    memory: int | None = option(None, SIZE, "Bound on the peak memory of the process, such as 2G; by default 80%.")
    threads: int | None = option(None, whole(1), "Threads to use; by default one for each available processor.")
    time_limit: float | None = option(
        None, DURATION, "Stop after this long, such as 1h30m, and keep the answer so far."
    )
    scheduler: str | None = option(None, SCHEDULER, "A trusted Dask scheduler: its address, its file, or local.")


@dataclass(frozen=True, kw_only=True)
class Checkpointing(Validated):
    checkpoint: str | None = option(None, FILE, "Keep the progress in this file; the same command then resumes.")
    checkpoint_interval: float = option("5m", DURATION, "The time between saves of the checkpoint.")
