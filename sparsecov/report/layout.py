"""Positions in the plane for the nodes of a small graph, with edges of about unit length."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, shortest_path
from threadpoolctl import threadpool_limits

_ITERATIONS = 100
_MARGIN = np.array([1.3, 1.0])
_ASPECT = 2.6
# Of groups: the shape that they fill, the gap between them, and how their edges count beside staying near the centre.
_FRAME = np.array([1.5, 1.0])
_GAP, _ATTRACTION = 1.6, 0.35
_DIRECTIONS = 48
# Of a disc: its radius over the root of its nodes, and how much of an overlap of two nodes each step undoes.
_RADIUS, _PUSH = 0.62, 0.4
_SPREADING_STEPS = 60


def layout(size: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each component on its own, and then all of them in rows, the tallest first."""
    links = _links(size, first, second)
    count, labels = connected_components(links, directed=False)
    distances, points = shortest_path(links, directed=False), np.empty((size, 2))
    members = [np.flatnonzero(labels == label) for label in range(count)]
    shapes = [_least_stress(distances[np.ix_(each, each)]) for each in members]
    boxes = np.array([shape.max(axis=0) + _MARGIN for shape in shapes])
    width = max(boxes[:, 0].max(), np.sqrt(_ASPECT * boxes.prod(axis=1).sum()))
    left = top = height = 0.0
    for k in np.lexsort((-boxes[:, 0], -boxes[:, 1].round(1))):
        if left + boxes[k, 0] > width:
            left, top, height = 0.0, top + height, 0.0
        points[members[k]] = shapes[k] + (left, top)
        left, height = left + boxes[k, 0], max(height, boxes[k, 1])
    return points * (1, -1)


def layout_by_group(groups: np.ndarray, first: np.ndarray, second: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each group fills a disc, which lies near those that it has edges to. Groups are numbered from the largest."""
    size, count = len(groups), groups.max() + 1
    links = _links(size, first, second)
    between = sp.coo_array((weights, (groups[first], groups[second])), shape=(count, count)).toarray()
    members = [np.flatnonzero(groups == group) for group in range(count)]
    with threadpool_limits(1):  # On matrices this small, BLAS threads only wait for each other.
        discs = [_disc(shortest_path(links[each][:, each], directed=False)) for each in members]
    radii = np.array([np.linalg.norm(disc, axis=1).max() + _GAP / 2 for disc in discs])
    points = np.empty((size, 2))
    for each, disc, centre in zip(members, discs, _packed(radii, between + between.T), strict=True):
        points[each] = disc + centre
    return points


def _links(size: int, first: np.ndarray, second: np.ndarray) -> sp.csr_array:
    # Older versions of csgraph take only 32-bit indices.
    return sp.csr_array((np.ones(len(first)), (first.astype(np.int32), second.astype(np.int32))), shape=(size, size))


def _disc(distances: np.ndarray) -> np.ndarray:
    """A connected graph around 0, pressed into a disc in which its nodes are about 1 apart."""
    if (size := len(distances)) == 1:
        return np.zeros((1, 2))
    points, radius = _least_stress(distances), _RADIUS * np.sqrt(size)
    points -= points.mean(axis=0)
    points *= radius / np.quantile(np.linalg.norm(points, axis=1), 0.9)
    for _ in range(_SPREADING_STEPS):
        points *= radius / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), radius)
        offsets = points[:, None] - points
        apart = np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-9)
        points += _PUSH * (offsets / apart * np.maximum(1 - apart, 0)).sum(axis=1)
    return points


def _packed(radii: np.ndarray, between: np.ndarray) -> np.ndarray:
    """The centres of discs that do not overlap. Each in turn takes the best of the places that touch an earlier one."""
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    directions, centres = np.c_[np.cos(angles), np.sin(angles)], np.zeros((len(radii), 2))
    for k in range(1, len(radii)):
        reach = radii[:k] + radii[k]
        places = (centres[:k, None] + 1.001 * reach[:, None, None] * directions).reshape(-1, 2)
        apart = np.linalg.norm(places[:, None] - centres[:k], axis=2)
        middle = np.average(centres[:k], axis=0, weights=radii[:k] ** 2)
        cost = np.linalg.norm((places - middle) / _FRAME, 4, axis=1)
        if (pull := between[k, :k]).any():
            cost += _ATTRACTION * (apart - reach) @ pull / pull.sum()
        centres[k] = places[np.argmin(np.where((apart >= reach).all(axis=1), cost, np.inf))]
    return centres


def _least_stress(distances: np.ndarray) -> np.ndarray:
    """Stress majorisation (Gansner, Koren and North) from classical scaling; lying flat, with its corner at 0."""
    size = len(distances)
    centring = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-0.5 * centring @ distances**2 @ centring)
    points = vectors[:, -2:] * np.sqrt(abs(values[-2:]))
    points += np.random.default_rng(0).normal(0, 0.01, points.shape)  # Parts nodes that have the same neighbours.
    weights = np.where(distances > 0, np.maximum(distances, 1) ** -2, 0)
    inverse = np.linalg.pinv(_laplacian(weights), hermitian=True)
    for _ in range(_ITERATIONS):
        apart = np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = inverse @ _laplacian(weights * distances / apart) @ points
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    return points - points.min(axis=0)


def _laplacian(weights: np.ndarray) -> np.ndarray:
    return np.diag(weights.sum(axis=1)) - weights
