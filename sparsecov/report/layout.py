"""Positions in the plane for the nodes of a small graph, with edges of about unit length."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, shortest_path

_ITERATIONS = 100
_MARGIN = np.array([1.3, 1.0])
_ASPECT = 2.6


def layout(size: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Each component on its own, and then all of them in rows, the tallest first."""
    # Older versions of csgraph take only 32-bit indices.
    links = sp.csr_array((np.ones(len(first)), (first.astype(np.int32), second.astype(np.int32))), shape=(size, size))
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
