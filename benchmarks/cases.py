"""The problems, the peers to beat on each, and the targets."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

MIB = 2**20
TOLERANCE = 1e-4
SAMPLES = 200
# The float64 BLAS rate, in GFLOP/s, of the machine on which each `Case.recorded` was measured: 2 cores of a Zen 4.
RECORDED_RATE = 98.0
# The rate at which each `Case.allowed` holds: that of 2 cores of a Zen 2.
ALLOWED_RATE = 48.0


class Data(NamedTuple):
    """A file to look for and, for a synthetic problem, how to make it when it is not found."""

    file: str
    kind: str | None = None
    variables: int = 0
    samples: int = SAMPLES


@dataclass(frozen=True)
class Case:
    """`peers` run by default and `others` on request. `recorded` stands in for the first peer, in seconds.

    The target is to be `ratio` times faster than the fastest peer, within `memory` bytes. With `against_pass`, the
    whole process is set against one float32 BLAS pass over half of S instead. With `edges`, the fit is `cwoa`'s,
    and its whole process is to take at most `seconds`. `allowed` is a limit on the solve, which is scaled by the
    machine's rate.
    """

    name: str
    data: Data
    lam: float
    peers: tuple[str, ...] = ()
    ratio: float | None = None
    recorded: float | None = None
    memory: int | None = None
    others: tuple[str, ...] = ()
    options: str = ""
    command: Literal["fit", "logistic"] = "fit"
    against_pass: bool = False
    edges: int | None = None
    seconds: float | None = None
    allowed: float | None = None

    @property
    def arguments(self) -> list[str]:
        """The problem and the options, as the command takes them."""
        problem = f"--lambda {self.lam}" if self.edges is None else f"--method cwoa --edges {self.edges}"
        return f"{problem} {self.options}".split()


def planar(p: int) -> Data:
    size = f"{p // 10**6}m" if p % 10**6 == 0 else f"{p // 1000}k" if p % 1000 == 0 else str(p)
    return Data(f"planar{size}.h5", "planar", p)


def scaling_case(p: int) -> Case:
    """One point of the plot of time against p. Past 100,000 variables the peer needs more memory than most have."""
    data = planar(p)
    return Case(data.file.removesuffix(".h5"), data, 0.65, ("SQUIC",) if p <= 100_000 else (), options="--memory 3G")


GOLUB, LEUKEMIA = Data("golub.h5"), Data("all_leukemia.h5")
SLOWER = ("QUIC", "huge", "glasso", "SQUIC", "BigQuic", "scikit-learn")
CORTEX, SMOOTH = Data("cortex.h5"), Data("smooth100k.h5")
LOGISTIC = ("LIBLINEAR", "celer", "skglm")

MEASURED = (
    Case("leukemia-dense", LEUKEMIA, 0.1, ("glassoFast",), allowed=100, memory=2048 * MIB),
    Case("leukemia-0.5", LEUKEMIA, 0.5, ("glassoFast-component",), allowed=18, memory=1024 * MIB, others=("SQUIC",)),
    Case("leukemia-500m", LEUKEMIA, 0.6, ("glassoFast-component",), allowed=42, memory=500 * MIB, others=("SQUIC",),
         options="--memory 500M"),
    Case("cortex", CORTEX, 0.7, ("glassoFast-component",), allowed=14, memory=700 * MIB, others=("SQUIC",)),
    Case("cortex-0.5", CORTEX, 0.5, ("glassoFast-component",), allowed=75, memory=1536 * MIB, others=("SQUIC",)),
    Case("smooth100k", SMOOTH, 0.7, ("SQUIC",), allowed=48, memory=1536 * MIB, others=("BigQuic",)),
    Case("smooth100k-0.6", SMOOTH, 0.6, ("SQUIC",), allowed=100, memory=2048 * MIB, others=("BigQuic",)),
    Case("factors100k", Data("factors100k.h5"), 0.6, ("SQUIC",), allowed=200, memory=2048 * MIB, others=("BigQuic",),
         options="--memory 2G"),
    Case("smooth1m", Data("smooth1m.h5"), 0.7, ratio=1, memory=6144 * MIB, options="--memory 6G", against_pass=True),
)  # fmt: skip
FULL = (
    *MEASURED,
    Case("stocks", Data("stocks.h5"), 0.1, ("glassoFast",), ratio=4, recorded=0.33, others=SLOWER),
    Case("pbmc", Data("pbmc68k_reduced.h5"), 0.1, ("glassoFast",), ratio=4, recorded=0.41, others=SLOWER),
    Case("golub", GOLUB, 0.6, ("glassoFast",), ratio=5, recorded=2.2, others=SLOWER),
    Case("golub-dense", GOLUB, 0.1, ("glassoFast",), ratio=8, recorded=83, others=SLOWER),
    Case("leukemia", LEUKEMIA, 0.7, ("glassoFast-component",), ratio=15, recorded=40, memory=600 * MIB,
         others=("glassoFast", "SQUIC")),
    Case("golub-quic", GOLUB, 0.6, ("QUIC",), ratio=2, recorded=16, options="--method quic"),
    Case("golub-bcd-ic", GOLUB, 0.6, ("BigQuic",), ratio=15, recorded=72, options="--method bcd-ic"),
    Case("leukemia-bcd-ic", LEUKEMIA, 0.7, ("SQUIC",), ratio=20, recorded=366, memory=500 * MIB,
         options="--method bcd-ic --memory 500M"),
    Case("planar100k", planar(100_000), 0.6, ("SQUIC",), ratio=10, recorded=84, memory=700 * MIB, others=("BigQuic",)),
    Case("chain100k", Data("chain100k.h5", "chain", 100_000), 0.35, ("SQUIC",), ratio=15, recorded=95,
         memory=700 * MIB, others=("BigQuic",)),
    Case("hubs50k", Data("hubs50k.h5"), 0.7, memory=600 * MIB, options="--method bcd-ic --memory 600M"),
    Case("planar1m", planar(10**6), 0.65, ratio=2, memory=3072 * MIB, options="--memory 3G", against_pass=True),
    Case("golub-cwoa", GOLUB, 0, edges=135, seconds=5),
    Case("leukemia-cwoa", LEUKEMIA, 0, edges=500, seconds=60),
    Case("planar100k-cwoa", planar(100_000), 0, edges=5000),
    Case("w8a", Data("w8a"), 1, LOGISTIC, ratio=2, recorded=0.53, command="logistic"),
    Case("text1m", Data("text1m.svm", "text", 10**6, 20_000), 1, LOGISTIC, ratio=2, command="logistic"),
)  # fmt: skip
TINY = (
    Case("tiny", Data("chain40.h5", "chain", 40), 0.3, ("scikit-learn",), others=("glassoFast", *SLOWER[:-1])),
    Case("tiny-logistic", Data("text500.svm", "text", 500, 200), 0.25, LOGISTIC[:1], others=LOGISTIC[1:],
         command="logistic"),
)  # fmt: skip
CASES = {case.name: case for case in FULL + TINY}
QUICK = ("tiny", "stocks", "pbmc", "golub", "w8a")
SCALING_SIZES = (1_000, 3_000, 10_000, 30_000, 100_000, 300_000, 1_000_000)
