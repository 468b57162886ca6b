"""The plots of a report."""

import io
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

BLUE, ORANGE, GREY, INK = "#2563a8", "#d9661f", "#5b6572", "#1c2430"
SCORES = {"ebic": "extended BIC", "log_likelihood": "held-out log-likelihood", "variability": "variability"}
_COMPONENTS, _MOST_POINTS, _MOST_BARS = 5, 500, 40
_MOST_GROUPS = 12
# Text stays text, for the browser's fonts to set, and a name with $ in it is not taken for a formula.
_STYLE: dict[Any, Any] = {"svg.fonttype": "none", "text.parse_math": False, "svg.hashsalt": "sparsecov"}
_STYLE |= {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "axes.edgecolor": GREY}
_STYLE |= {"axes.formatter.useoffset": False, "axes.formatter.limits": (-4, 9), "legend.frameon": False}
# TrueType, which journals ask for and editors can change.
_STYLE |= {"pdf.fonttype": 42}
_DOTS_PER_INCH = 200
# What is left out of each kind of file, so that the same fit gives the same bytes.
_UNSAID = {"svg": ("Creator", "Date", "Format", "Type"), "pdf": ("CreationDate",), "png": ()}


def image(draw: Callable[[Axes], None], size: tuple[float, float], kind: str = "svg") -> bytes:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, stream = Figure(size, _DOTS_PER_INCH if kind == "png" else None, layout="constrained"), io.BytesIO()
        FigureCanvasAgg(figure)  # Without a canvas, each text that is measured gets an image of its own.
        draw(figure.subplots())
        figure.savefig(stream, format=kind, metadata=dict.fromkeys(_UNSAID[kind]))
    return stream.getvalue()


def convergence(history: Mapping[str, np.ndarray], tol: float, axes: Axes) -> None:
    """The components are numbered from the largest."""
    for rank, component in enumerate(np.unique(history["component"])[:_COMPONENTS]):
        kkt = history["kkt"][history["component"] == component]
        shown = np.unique(np.linspace(0, len(kkt) - 1, _MOST_POINTS).astype(int))
        axes.plot(shown + 1, np.maximum(kkt[shown], 1e-4 * tol), ".-", color=BLUE, alpha=0.3 if rank else 1)
    axes.axhline(tol, color=ORANGE, linestyle="--", linewidth=1, label="tolerance")
    axes.set(xlabel="iteration", ylabel="kkt")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _logarithmic(axes, "y", "{x:.0e}")
    axes.legend()


def selection(curve: Mapping[str, np.ndarray], chosen: float, threshold: float | None, axes: Axes) -> None:
    """The last column of `curve` that is known, against λ."""
    name = [name for name, column in curve.items() if name == "edges" or np.isfinite(column).any()][-1]
    axes.plot(curve["lambda"], curve[name], ".-", color=BLUE)
    axes.axvline(chosen, color=ORANGE, linewidth=1, label=f"λ = {chosen:.4g}")
    if threshold is not None and name == "variability":
        axes.axhline(threshold, color=GREY, linestyle="--", linewidth=1, label="threshold")
    if 0 < 20 * curve["lambda"].min(initial=chosen) < curve["lambda"].max(initial=chosen):
        _logarithmic(axes, "x", "{x:g}")
    axes.set(xlabel="λ", ylabel=SCORES.get(name, name))
    axes.legend()


def pattern(counts: np.ndarray, variables: int, axes: Axes) -> None:
    shades = LinearSegmentedColormap.from_list("edges", ["#7aa6d6", "#0b2545"])
    norm = LogNorm(1, counts.max()) if counts.max() > 1 else LogNorm(0.1, 1)
    axes.imshow(np.ma.masked_equal(counts, 0), shades, norm, interpolation="none", extent=(0, variables, variables, 0))
    axes.spines[:].set_visible(True)
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_locator(MaxNLocator(3, integer=True))
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def overlap(common: np.ndarray, labels: list[str], axes: Axes) -> None:
    """`common` counts the edges of each two groups. Each cell is their share of the edges that either has."""
    either = np.add.outer(common.diagonal(), common.diagonal()) - common
    image = axes.imshow(common / np.maximum(either, 1), "Blues", vmin=0, vmax=1, interpolation="none")
    marked = range(0, len(labels), -(-len(labels) // _MOST_GROUPS))
    axes.set_xticks(marked, [labels[k] for k in marked], rotation=90, fontsize=7)
    axes.set_yticks(marked, [labels[k] for k in marked], fontsize=7)
    axes.figure.colorbar(image)


def histogram(values: np.ndarray, measure: str, counted: str, axes: Axes) -> None:
    """Of whole numbers: a bar for each if they are small, or else for each range up to twice its start."""
    if (largest := int(values.max())) <= _MOST_BARS:
        heights = np.bincount(values)[values.min() :]
        axes.bar(values.min() + np.arange(len(heights)), heights, color=BLUE)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    else:
        starts = np.r_[0, 2 ** np.arange(largest.bit_length() + 1)][int(values.min() > 0) :]
        heights = np.histogram(values, starts)[0]
        axes.bar(np.arange(len(heights)), heights, 0.9, align="edge", color=BLUE)
        marked = np.arange(0, len(starts), -(-len(starts) // 6))
        axes.set_xticks(marked, [f"{start:,}" for start in starts[marked]])
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    if heights.max() > 50 * heights[heights > 0].min():
        _logarithmic(axes, "y", "{x:,.0f}")
        axes.set_ylim(bottom=0.6)
    axes.set(xlabel=measure, ylabel=counted)


def _logarithmic(axes: Axes, which: str, ticks: str) -> None:
    """With plain ticks, since the usual ones are formulas."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(StrMethodFormatter(ticks))
    axis.set_minor_formatter(NullFormatter())
