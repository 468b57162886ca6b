"""How a problem is to be solved. Each default lives here, for flags, YAML and Python alike."""

from dataclasses import dataclass

METHODS = ("auto", "bcd-ic", "glasso", "quic", "bcgd", "cwoa")


@dataclass(frozen=True, kw_only=True)
class Settings:
    standardize: bool = True
    penalize_diagonal: bool = True
    refit: bool = False
    method: str = "auto"
    multilevel: bool = True
    tol: float = 1e-4
    max_iter: int = 1000
    block_size: int | None = None
    seed: int = 0
