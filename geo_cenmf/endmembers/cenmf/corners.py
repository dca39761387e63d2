"""The corners of a scatter of points: Winter's N-FINDR, and the pixels around each corner."""

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.endmembers.cenmf.scatter import Axes

_CORNER_SHARE = 0.005


def corner_groups(axes: Axes, count: int) -> Array:
    """Indices (corner, member) of the half per cent of the pixels nearest to each corner.

    There are fewer than `count` corners if the scatter has too few dimensions for more.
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
    with_ones = np.vstack([points, np.ones(points.shape[1])])
    return largest_volume(with_ones, len(with_ones), with_ones[:, :0])


def largest_volume(vectors: Array, count: int, given: Array) -> list[int]:
    """Indices of `count` vectors (axis, n) that span a large volume with the `given` ones.

    Each in turn is exchanged for the vector that stands highest above the span of the others.

    >>> largest_volume(np.array([[3.0, 2, 0], [0, 1, 0], [0, 0, 2]]), 1, np.eye(3)[:, :1])
    [2]
    """
    given = given[:, given.any(axis=0)]
    vectors = vectors - given @ (np.linalg.pinv(given) @ vectors)
    heights = (vectors**2).sum(axis=0)
    chosen: list[int] = []
    for _ in range(count):
        chosen.append(int(heights.argmax()))
        heights = heights - (np.linalg.qr(vectors[:, chosen])[0][:, -1] @ vectors) ** 2
    for _ in range(count):  # it ends long before, unless two vectors tie
        before = list(chosen)
        for place in range(count):
            others = chosen[:place] + chosen[place + 1 :]
            across = np.linalg.qr(vectors[:, others], mode="complete")[0][:, count - 1 :]
            chosen[place] = int(((across.T @ vectors) ** 2).sum(axis=0).argmax())
        if chosen == before:
            break
    return chosen
