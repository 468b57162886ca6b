"""How data is read and a problem solved. Each default lives here, for flags, YAML and Python alike."""

from dataclasses import dataclass

from sparsecov.problem.options import (
    BOOLEAN,
    DURATION,
    FILE,
    NON_NEGATIVE,
    POSITIVE,
    SIZE,
    TEXT,
    Option,
    Validated,
    choice,
    option,
    whole,
)
from sparsecov.runtime.errors import SettingError

METHODS = ("auto", "bcd-ic", "glasso", "quic", "bcgd", "cwoa")

LAMBDA = Option("lambda", NON_NEGATIVE, "The penalty λ: larger gives fewer edges. Between 0 and 1 when standardised.")
PENALTIES = Option("penalties", FILE, "Lines of `variable, variable, λ` that override λ, or a whole matrix.")
ZEROS = Option("zeros", FILE, "Pairs of variables that are held at zero.")
SUPPORT = Option("support", FILE, "The only pairs of variables that may be nonzero.")
WARM_START = Option("warm_start", FILE, "An earlier result to start from.")
UNITS = Option("units", choice("fit", "data"), "The scale of the precision: as fitted, or the data's own.", "fit")


@dataclass(frozen=True, kw_only=True)
class Settings(Validated):
    standardize: bool = option(True, BOOLEAN, "Scale each variable to unit variance.")
    penalize_diagonal: bool = option(True, BOOLEAN, "Apply λ to the diagonal too.")
    refit: bool = option(False, BOOLEAN, "Follow the fit with an unpenalised one on its support.")
    method: str = option("auto", choice(*METHODS), "The solver; auto picks one for each component.")
    multilevel: bool = option(True, BOOLEAN, "Use the multilevel cycle.")
    tol: float = option(1e-4, POSITIVE, "The fit has converged when kkt is at most this.")
    max_iter: int = option(1000, whole(1), "Stop after this many iterations.")
    block_size: int | None = option(None, whole(1), "Columns in a block of bcd-ic; by default sized to the problem.")
    seed: int = option(0, whole(0), "The seed of every random choice.")


@dataclass(frozen=True, kw_only=True)
class Reading(Validated):
    """Which matrix of the input is meant, and what is done to it before S is formed."""

    dataset: str | None = option(None, TEXT, "The matrix to read, where the file holds several.")
    transpose: bool = option(False, BOOLEAN, "The rows are the variables.")
    covariance: bool = option(False, BOOLEAN, "The input is the covariance or correlation matrix S.")
    n_samples: int | None = option(None, whole(2), "The number of samples behind a --covariance input.")
    missing: str = option("error", choice("error", "drop", "mean"), "Refuse missing values, drop samples, or fill in.")
    transform: str = option("none", choice("none", "log1p", "nonparanormal"), "Transform each variable first.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.covariance and (self.missing != "error" or self.transform != "none"):
            raise SettingError("--missing and --transform act on samples, so they cannot go with --covariance")
        if self.n_samples is not None and not self.covariance:
            raise SettingError("--n-samples goes only with --covariance; samples are counted as they are read")


@dataclass(frozen=True, kw_only=True)
class Resources(Validated):
    memory: int | None = option(None, SIZE, "Bound on the peak memory of the process, such as 2G; by default 80%.")
    threads: int | None = option(None, whole(1), "Threads to use; by default one for each available processor.")
    time_limit: float | None = option(
        None, DURATION, "Stop after this long, such as 1h30m, and keep the answer so far."
    )
