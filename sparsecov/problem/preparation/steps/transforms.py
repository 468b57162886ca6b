"""The step for each value of `--transform`. Once the totals are known, each treats every variable by itself."""

from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.preparation.steps.clr import CentredLogRatio
from sparsecov.problem.preparation.steps.log1p import Log1p
from sparsecov.problem.preparation.steps.log_return import LogReturn
from sparsecov.problem.preparation.steps.lognorm import LogNorm
from sparsecov.problem.preparation.steps.ranks import NormalScores, Ranks

TRANSFORMS: dict[str, PreparationStep] = {
    "log1p": Log1p(),
    "nonparanormal": NormalScores(),
    "lognorm": LogNorm(),
    "clr": CentredLogRatio(),
    "log-return": LogReturn(),
    "rank": Ranks(),
}
