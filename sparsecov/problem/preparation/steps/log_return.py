"""`--transform log-return`: differences of log x between consecutive samples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sparsecov.problem.preparation.pieces import FLOAT64, position, spans
from sparsecov.problem.preparation.step import PreparationStep
from sparsecov.problem.preparation.subsets import with_samples
from sparsecov.problem.source import Block, Source
from sparsecov.runtime.context import Runtime
from sparsecov.runtime.errors import InputError

_FEWEST_PRICES = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class LogReturn(PreparationStep):
    """A return has the name and the annotations of its later sample. It is missing if either price is."""

    name = "log_return"
    flag = "--transform"
    transforms = True

    def apply(self, source: Source, runtime: Runtime) -> Source:
        n, p = source.shape
        if n < _FEWEST_PRICES:
            raise InputError(f"--transform log-return needs at least {_FEWEST_PRICES} samples, but there are {n}")

        def blocks(size: int) -> Iterator[Block]:
            last = np.zeros(p)
            for block in source.blocks(size):
                if (outside := block.values <= 0).any():
                    raise InputError(
                        f"--transform log-return needs values above 0, but {source.label} has "
                        f"{position(source, block, outside)}; if it holds returns already, leave out --transform, "
                        "and if that value marks a gap, give it to --missing-value"
                    )
                logs, columns = np.log(block.values, dtype=float), spans(block)[1]
                returns = np.diff(logs, axis=0, prepend=last[None, columns])
                last[columns] = logs[-1]
                yield block._replace(values=returns)

        differences = replace(source, dtype=FLOAT64, blocks=blocks, sparse=None, sparse_blocks=None)
        return with_samples(differences, np.arange(1, n))

    def summary(self, before: Source, after: Source) -> str:
        return f"{after.shape[0]:,} log returns of {before.shape[0]:,} samples"
