"""Pictures of a graph. No label in them covers another."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex, to_rgb, to_rgba_array
from matplotlib.transforms import Bbox

from sparsecov.report.layout import layout
from sparsecov.report.plots import BLUE, GREY, INK, ORANGE
from sparsecov.report.scene import Scene
from sparsecov.results.stripes import EdgeList

# In inches.
NETWORK_SIZE = 12.0, 8.0
_MOST_LABELS = 140
# The strong colours of the map, and then the pale ones.
_PALETTE = [to_hex(colormaps["tab20"](k)) for k in (*range(0, 20, 2), *range(1, 20, 2))]
# Where a label may go, in the order of trial: above its node, below, to the right and to the left.
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0))
# In points: from the rim of a node to its label, and around a label, for a browser whose font is wider.
_OFFSET, _CLEARANCE = 1.0, 1.5
_BACKING = {"boxstyle": "square,pad=0.05", "facecolor": "white", "edgecolor": "none", "alpha": 0.7}


def colour_of(module: int) -> str:
    return _PALETTE[module % len(_PALETTE)]


def modules_network(scene: Scene, name: Callable[[int], str], axes: Axes) -> None:
    """Each module has its number above it, and the modules take turns to name their variables of highest degree."""
    points, modules, edges = scene.points, scene.modules, scene.edges
    is_inside = modules[edges.source] == modules[edges.target]
    colours = to_rgba_array(np.where(edges.partial_correlation > 0, GREY, ORANGE).tolist())
    colours[:, 3] = np.where(is_inside, 0.5, 0.3)
    _edges(points, edges, colours, (0.3, 1.6), axes)
    area = np.clip(12_000 / len(points), 20, 120) * (0.6 + 2 * scene.degrees / scene.degrees.max())
    fills = [*map(colour_of, modules)]
    axes.scatter(points[:, 0], points[:, 1], s=area, c=fills, edgecolors="white", linewidths=0.5, zorder=2)
    labels, ranks = _LabelSpace(axes), np.empty(len(points))
    for module in np.unique(modules):
        members = np.flatnonzero(modules == module)
        ranks[members[np.argsort(-scene.degrees[members], kind="stable")]] = (np.arange(len(members)) - 1) / len(
            members
        )
        top = points[members, 0].mean(), points[members, 1].max() + 0.2
        dark = tuple(0.7 * np.array(to_rgb(colour_of(module))))
        labels.add(f"module {module}", top, area[members].max(), _SIDES[:1], color=dark, fontsize=8, fontweight="bold")
    for k in np.argsort(ranks, kind="stable")[:_MOST_LABELS]:
        labels.add(name(scene.variables[k]), points[k], area[k], _SIDES, color=INK, fontsize=7, bbox=_BACKING)


def small_network(edges: EdgeList, degrees: np.ndarray, name: Callable[[int], str], axes: Axes) -> None:
    """The nodes of highest degree are named first."""
    variables, ends = np.unique(np.c_[edges.source, edges.target], return_inverse=True)
    points = layout(len(variables), *ends.T)
    colours = to_rgba_array(np.where(edges.partial_correlation > 0, BLUE, ORANGE).tolist(), 0.75)
    _edges(points, edges._replace(source=ends[:, 0], target=ends[:, 1]), colours, (0.5, 2.5), axes)
    sizes = 6 + 30 * degrees[variables] / degrees[variables].max()
    axes.scatter(points[:, 0], points[:, 1], s=sizes, color=INK, zorder=2)
    labels = _LabelSpace(axes)
    for k in np.argsort(-degrees[variables], kind="stable")[:_MOST_LABELS]:
        labels.add(name(variables[k]), points[k], sizes[k], _SIDES, color=INK, fontsize=7, bbox=_BACKING)


def _edges(points: np.ndarray, edges: EdgeList, colours: np.ndarray, widths: tuple[float, float], axes: Axes) -> None:
    strength = abs(edges.partial_correlation)
    lines = points[np.c_[edges.source, edges.target]]
    scaled = np.interp(strength, (0, strength.max(initial=0)), widths)
    axes.add_collection(LineCollection([*lines], colors=colours, linewidths=scaled, zorder=1))
    axes.set_aspect("equal", "datalim")
    axes.margins(0.05)
    axes.set_axis_off()


class _LabelSpace:
    """The room that labels have taken. It is made when all else has been drawn, since it fixes the scale."""

    def __init__(self, axes: Axes) -> None:
        self._axes, self._figure = axes, axes.figure.figure
        self._figure.draw_without_rendering()
        self._figure.set_layout_engine("none")
        self._taken: list[Bbox] = []

    def add(self, words: str, point: Any, area: float, sides: Iterable[tuple[int, int]], **font: Any) -> None:
        """At the first of the `sides` of the node at `point` that is free and inside the figure, or else not at all."""
        pixels = self._figure.dpi / 72
        place: dict[str, Any] = {"xytext": (0, 0), "textcoords": "offset points", "ha": "center", "va": "center"}
        label = self._axes.annotate(words, tuple(point), annotation_clip=False, **place, **font)
        centred = label.get_window_extent()
        for side in sides:
            shift = np.multiply(side, np.divide(centred.size, 2) + (np.sqrt(area) / 2 + _OFFSET) * pixels)
            box = centred.translated(*shift).padded(_CLEARANCE * pixels)
            is_within = self._figure.bbox.contains(*box.min) and self._figure.bbox.contains(*box.max)
            if is_within and not box.count_overlaps(self._taken):
                label.set_position(tuple(shift / pixels))
                self._taken.append(box)
                return
        label.remove()
