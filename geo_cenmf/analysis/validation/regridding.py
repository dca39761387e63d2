"""Rasters averaged onto another grid, in any CRS, by sampling each pixel on a fine lattice."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from geo_cenmf.analysis.fraction_maps import FractionMaps, Window
from geo_cenmf.analysis.validation.pairs import COVERED
from geo_cenmf.arrays import Array
from geo_cenmf.reading.footprints import Points, covering_window
from geo_cenmf.reading.grid import Grid
from geo_cenmf.reading.scenes.reader import length, spans

Move = Callable[[Points], Points]  # from columns and rows of one grid to those of another

_FEWEST_STEPS, _MOST_STEPS = 8, 32  # of the lattice, along a pixel's side
_VALUES_READ_AT_ONCE = 2**22


def window_under(window: Window, move: Move, grid: Grid) -> Window | None:
    """The part of `grid` that a window of another grid falls on."""
    rows, columns = window
    across, down = (
        np.linspace(columns.start, columns.stop, 33),
        np.linspace(rows.start, rows.stop, 33),
    )
    lattice = move(np.array(list(product(across, down))))
    lattice = lattice[np.isfinite(lattice).all(axis=1)]
    return covering_window(grid, lattice)


def pixel_steps(move: Move, window: Window) -> Array:
    """Where the corner of a window's middle pixel moves to, and how far its two sides reach."""
    rows, columns = window
    corner = np.array([columns.start + columns.stop, rows.start + rows.stop]) // 2
    moved = move(corner + np.array([[0.0, 0], [1, 0], [0, 1]]))
    return np.vstack([moved[0], moved[1:] - moved[0]])


@dataclass(frozen=True)
class Averaged:
    """Reads windows of a target grid: the mean of the source's layers in each pixel.

    With `codes`, the source is a class map, and the layers are the shares of those codes.
    A pixel is NaN unless the source has data in nearly all of it.
    """

    source: FractionMaps
    move: Move  # from the target grid to the source's
    steps: Array  # from `pixel_steps`
    codes: Array | None = None

    def __call__(self, rows: slice, columns: slice) -> Array:
        depth = len(self.source.names if self.codes is None else self.codes)
        means = np.full((depth, length(rows), length(columns)), np.nan, np.float32)
        reach = max(np.abs(self.steps[1:]).sum(axis=0).max(), 1)
        side = max(int(math.sqrt(_VALUES_READ_AT_ONCE / len(self.source.names)) / reach), 1)
        for down, across in product(spans(length(rows), side), spans(length(columns), side)):
            top, left = rows.start + down.start, columns.start + across.start
            self._fill(means[:, down, across], top, left)
        return means

    def _fill(self, means: Array, top: int, left: int) -> None:
        height, width = means.shape[1:]
        down, across = np.mgrid[top : top + height + 1, left : left + width + 1].astype(float)
        corners = self.move(np.column_stack([across.ravel(), down.ravel()]))
        is_finite = np.asarray(np.isfinite(corners).all(axis=1))
        if (window := covering_window(self.source.grid, corners[is_finite])) is None:
            return
        # A border of gaps stands for all that lies beyond the source.
        values = np.pad(self.source.read(*window), [(0, 0), (1, 1), (1, 1)], constant_values=np.nan)
        corners = np.where(is_finite[:, None], corners - (window[1].start, window[0].start), -1e9)
        lattice = _lattice(corners.T.reshape(2, height + 1, width + 1) + 1, self._count(), values)
        sums = self._sums(values.reshape(len(values), -1), lattice, height * width)
        has_data = sums[-1] >= COVERED * self._count() ** 2
        means[:] = (sums[:-1] / np.where(has_data, sums[-1], np.nan)).reshape(means.shape)

    def _sums(self, values: Array, lattice: Iterator[Array], pixels: int) -> Array:
        """Each layer's sum over each pixel's lattice, then the number of its points with data."""
        has_data = np.isfinite(values[0])
        if self.codes is None:
            table = np.column_stack([*np.where(has_data, values, 0), has_data]).astype(np.float32)
            sums = np.zeros((pixels, table.shape[1]))
            for cells in lattice:
                sums += table.take(cells, axis=0)
            return sums.T
        classes = np.searchsorted(self.codes, values[0])  # NaN sorts last
        classes[self.codes.take(classes, mode="clip") != values[0]] = len(self.codes)
        counts, each = np.zeros((len(self.codes) + 1, pixels), np.int16), np.arange(pixels)
        for cells in lattice:
            counts.ravel()[classes[cells] * pixels + each] += 1
        counts[-1] = counts[:-1].sum(axis=0)
        return counts

    def _count(self) -> int:
        """Lattice points along a pixel's side: just enough to be exact if the grids line up."""
        corner, sizes = self.steps[0], np.abs(np.diag(self.steps[1:]))
        if np.abs(np.diag(self.steps[:0:-1])).max() < 1e-9:
            for count in range(1, _MOST_STEPS + 1):
                in_steps = np.array([count / sizes, corner * count / sizes])
                if (np.abs(in_steps - np.round(in_steps)) < [[1e-7], [1e-3]]).all():
                    return count
        return int(np.clip(2 * np.abs(self.steps[1:]).max(), _FEWEST_STEPS, _MOST_STEPS))


def _lattice(corners: Array, count: int, values: Array) -> Iterator[Array]:
    """For each point of the lattice, the cell of `values` that it falls on in every pixel."""
    origin = corners[:, :-1, :-1]
    across, down = corners[:, :-1, 1:] - origin, corners[:, 1:, :-1] - origin
    height, width = values.shape[1:]
    offsets = (np.arange(count) + 0.5) / count
    for lower in offsets:
        start = origin + lower * down
        for further in offsets:
            x, y = start + further * across
            column, row = (
                x.clip(0, width - 1).astype(np.intp),
                y.clip(0, height - 1).astype(np.intp),
            )
            yield (row * width + column).ravel()
