"""The exact share of each pixel that a polygon covers, from its edges alone.

Along a row of pixels, the covered share rises where an edge enters the polygon and falls where one
leaves it. These steps are found for the pixels that the edges cross, and their running sum along
the row is the share of every pixel. The sum of a layer over a polygon is then the sum of each step
times the layer's total from there to the row's end, so the inside of a polygon costs nothing.

exactextract does the same job by tracing each ring through each pixel. That is slower, and
miscounts whole pixels for some rings that run exactly through their corners.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from geo_cenmf.arrays import Array
from geo_cenmf.reading.scenes.reader import length
from geo_cenmf.reading.vector_layer import Geometries

_CROSSINGS_PER_BATCH = 2**18  # bounds the memory however many polygons overlap


class Steps(NamedTuple):
    polygon: Array
    pixel: Array  # its index in the flattened window
    size: Array


def covered_shares(polygons: Geometries, rows: slice, columns: slice) -> Array:
    """The share of each pixel of a window that polygons cover. Overlaps count twice.

    >>> covered_shares(shapely.polygons([[(0, 0), (2, 0), (2, 1)]]), slice(0, 1), slice(0, 3))
    array([[0.25, 0.75, 0.  ]])
    """
    sizes = np.zeros(length(rows) * length(columns))
    for steps in _steps(polygons, rows, columns):
        sizes += np.bincount(steps.pixel, steps.size, len(sizes))
    return sizes.reshape(length(rows), -1).cumsum(axis=1)


def weighted_sums(polygons: Geometries, layers: Array, rows: slice, columns: slice) -> Array:
    """(layer, polygon): the sums of a window's layers, each pixel weighted by its covered share."""
    to_row_end = np.empty(layers.shape)
    np.cumsum(layers[..., ::-1], axis=2, out=to_row_end[..., ::-1])
    sums = np.zeros((len(layers), len(polygons)))
    for steps in _steps(polygons, rows, columns):
        for total, layer in zip(sums, to_row_end, strict=True):
            total += np.bincount(steps.polygon, steps.size * layer.take(steps.pixel), len(total))
    return sums


def _steps(polygons: Geometries, rows: slice, columns: slice) -> Iterator[Steps]:
    height, width = length(rows), length(columns)
    owner, sign, start, end = _edges(polygons, (columns.start, rows.start))
    top, bottom = np.sort([start[:, 1], end[:, 1]], axis=0).clip(0, height)
    crossing = np.flatnonzero(top < bottom)
    work = (bottom - top + np.abs(end - start)[:, 0].clip(max=width) + 1)[crossing].cumsum()
    for edge in np.split(crossing, np.flatnonzero(np.diff(work // _CROSSINGS_PER_BATCH)) + 1):
        # Cut the edges at the rows' borders.
        index, row = _counting(np.floor(top[edge]), np.ceil(bottom[edge]) - 1)
        edge = edge[index]
        y = np.array([np.maximum(top[edge], row), np.minimum(bottom[edge], row + 1)])
        (x0, y0), (x1, y1) = start[edge].T, end[edge].T
        left, right = np.sort(x0 + (y - y0) / (y1 - y0) * (x1 - x0), axis=0)
        piece, column, size = _along_rows(left, right, sign[edge] * (y[1] - y[0]), width)
        yield Steps(owner[edge[piece]], row[piece] * width + column, size)


def _edges(polygons: Geometries, origin: tuple[int, int]) -> tuple[Array, Array, Array, Array]:
    """Each edge's polygon, its sign (1 if the inside lies to its right), its start and its end."""
    rings, owner = shapely.get_rings(polygons, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    joined = ring[1:] == ring[:-1]
    start, end, ring = points[:-1][joined] - origin, points[1:][joined] - origin, ring[1:][joined]
    turn = np.sign(np.bincount(ring, (start + end)[:, 0] * (start - end)[:, 1], len(rings)))
    is_outline = np.diff(owner, prepend=-1) != 0  # a polygon's other rings are its holes
    sign = np.where(is_outline, turn, -turn)[ring] * np.sign(end - start)[:, 1]
    return owner[ring], sign, start, end


def _along_rows(left: Array, right: Array, rise: Array, width: int) -> tuple[Array, Array, Array]:
    """Spread each piece's rise over the columns that it crosses: the piece, column and step."""
    # Column -1 stands for all to the left of the window, and `width` for all to its right.
    first, last = np.floor([left, right]).clip(-1, width)
    piece, column = _counting(first, last)
    low = np.where(column == first[piece], left[piece], column)
    high = np.where(column == last[piece], right[piece], column + 1)
    part = np.divide(
        high - low, (right - left)[piece], np.ones(len(low)), where=(first < last)[piece]
    )
    size = rise[piece] * part
    # The pixel that is crossed gets the part that lies beyond the edge, and the next one the rest.
    beyond = np.where(column < 0, 0, column + 1 - (low + high) / 2)
    columns, sizes = np.append(column, column + 1), np.append(size * beyond, size * (1 - beyond))
    within = (columns >= 0) & (columns < width)
    return np.tile(piece, 2)[within], columns[within], sizes[within]


def _counting(first: Array, last: Array) -> tuple[Array, Array]:
    """Every whole number from each `first` to its `last`: the pair's index, and the number."""
    counts = (last - first + 1).astype(np.intp)
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) + (first.astype(np.intp) - counts.cumsum() + counts)[index]
