"""A mask that is a raster, on any grid, looked up at the centres of a scene's pixels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geo_cenmf.reading.footprints import Points, between_grids
from geo_cenmf.reading.grid import Grid

ReadMask = Callable[[slice, slice], NDArray[Any]]

_TILE = 2048  # a mask finer than the scene is read in squares of this side


@dataclass(frozen=True)
class RasterFootprint:
    """Takes the mask's value at each pixel's centre."""

    mask: Grid
    read: ReadMask
    grid: Grid | None  # None where the two match pixel for pixel
    corner: tuple[int, int]

    def may_touch(self, rows: slice, columns: slice) -> bool:
        return True  # finding out would mean reading the mask before the job starts

    def __call__(self, rows: slice, columns: slice) -> NDArray[np.bool_]:
        down, across = np.mgrid[rows, columns]
        centres = np.column_stack([across.ravel(), down.ravel()]) + self.corner[::-1] + 0.5
        positions = self._in_mask(centres)
        within = self._within_mask(positions)
        kept = np.zeros(len(centres), bool)
        kept[within] = self._values_at(positions[within].astype(int))
        return kept.reshape(down.shape)

    def _in_mask(self, pixels: Points) -> Points:
        return pixels if self.grid is None else between_grids(pixels, self.grid, self.mask)

    def _within_mask(self, positions: Points) -> NDArray[np.bool_]:
        return np.logical_and.reduce(
            (positions >= 0) & (positions < (self.mask.width, self.mask.height)), axis=1
        )

    def _values_at(self, cells: NDArray[np.intp]) -> NDArray[np.bool_]:
        kept = np.zeros(len(cells), bool)
        tiles = (cells // _TILE) @ (1, _TILE)
        for tile in np.unique(tiles):
            here = cells[tiles == tile]
            (left, top), (right, bottom) = here.min(axis=0).tolist(), here.max(axis=0).tolist()
            values = self.read(slice(top, bottom + 1), slice(left, right + 1))
            kept[tiles == tile] = np.nan_to_num(values[here[:, 1] - top, here[:, 0] - left]) != 0
        return kept

    def overlaps(self) -> bool:
        """Whether the box around the scene, as the mask sees it, meets the mask."""
        size = (self.grid.width, self.grid.height) if self.grid else (1, 1)
        lattice = np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T * size
        positions = self._in_mask(lattice)
        positions = positions[np.isfinite(positions).all(axis=1)]
        reach = (positions > 0).any(axis=0) & (positions < (self.mask.width, self.mask.height)).any(
            axis=0
        )
        return bool(reach.all())
