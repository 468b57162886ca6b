"""The other solvers, and how to start each."""

import subprocess
from dataclasses import dataclass
from functools import cache

from benchmarks.measure import WORKERS


@dataclass(frozen=True)
class Peer:
    """`package` is what its `worker` imports. With `component`, the largest component is found for it, untimed."""

    package: str
    worker: str
    component: bool = False

    def command(self, python: str) -> list[str]:
        if self.worker.endswith(".R"):
            return ["Rscript", str(WORKERS / self.worker), self.package]
        return [python, "-m", f"benchmarks.workers.{self.worker}", self.package]

    def installed(self, python: str) -> bool:
        if self.worker.endswith(".R"):
            return _prints_loaded("Rscript", "-e", f"library({self.package}); cat('loaded')")
        return _prints_loaded(python, "-c", f"import {self.package}; print('loaded')")


PEERS = {
    "glassoFast": Peer("glassoFast", "covariance.R"),
    "glassoFast-component": Peer("glassoFast", "covariance.R", component=True),
    "QUIC": Peer("QUIC", "covariance.R"),
    "BigQuic": Peer("BigQuic", "covariance.R"),
    "huge": Peer("huge", "covariance.R"),
    "glasso": Peer("glasso", "covariance.R"),
    "SQUIC": Peer("squic", "covariance"),
    "scikit-learn": Peer("sklearn", "covariance"),
    "LIBLINEAR": Peer("liblinear", "logistic"),
    "celer": Peer("celer", "logistic"),
    "skglm": Peer("skglm", "logistic"),
}


@cache
def _prints_loaded(*command: str) -> bool:
    """The exit status is no guide: `import squic` ends the process, with 0, when its library is missing."""
    try:
        return subprocess.run(command, capture_output=True).stdout.rstrip().endswith(b"loaded")
    except FileNotFoundError:
        return False
