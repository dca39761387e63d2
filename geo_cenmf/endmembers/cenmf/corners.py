"""The corners of a cloud of points: Winter's N-FINDR, and the pixels around each corner."""

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.endmembers.cenmf.scatter import Axes

_SWEEPS = 3
_CORNER_SHARE = 0.005


def corner_groups(axes: Axes, count: int) -> Array:
    """Indices (corner, member) of the half per cent of the pixels nearest to each corner.

    There are fewer than `count` corners if the cloud has too few dimensions for more.
    """
    points = axes.points[: count - 1]
    scaled = points * axes.spreads[: count - 1, None]
    corners = scaled[:, largest_simplex(points)]
    distances = (scaled**2).sum(axis=0) - 2 * corners.T @ scaled
    size = max(1, int(_CORNER_SHARE * points.shape[1]))
    return np.argpartition(distances, size - 1, axis=1)[:, :size]


def largest_simplex(points: Array) -> list[int]:
    """Indices of d + 1 of the points (d, n) whose simplex no single exchange enlarges much.

    >>> sorted(largest_simplex(np.array([[0.3, 0, 1, 0, 0.5], [0.3, 0, 0, 1, 0.1]])))
    [1, 2, 3]
    """
    lifted = np.vstack([points, np.ones(points.shape[1])])
    chosen = _successive_projections(lifted)
    for _ in range(_SWEEPS):
        for corner in range(len(chosen)):
            # A point's barycentric coordinate is the factor by which it would change the volume.
            chosen[corner] = int(
                np.abs(np.linalg.pinv(lifted[:, chosen])[corner] @ lifted).argmax()
            )
    return chosen


def _successive_projections(points: Array) -> list[int]:
    chosen: list[int] = []
    heights = (points**2).sum(axis=0)
    for _ in points:
        chosen.append(int(heights.argmax()))
        heights = heights - (np.linalg.qr(points[:, chosen])[0][:, -1] @ points) ** 2
    return chosen
