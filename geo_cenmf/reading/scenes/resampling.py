"""Bands that come on nested grids, such as Sentinel-2's, brought onto one of them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.transform import Affine

from geo_cenmf.reading.grid import IDENTITY, Grid
from geo_cenmf.reading.scenes.reader import Reader, ReadWindow

_FINEST_DIVISION = 12
_LARGEST_BLOCK_SIDE = 2048


def pixel_size(grid: Grid) -> float:
    return math.hypot(grid.transform.a, grid.transform.d)


def coarsened(grid: Grid, factor: int) -> Grid:
    """The grid whose pixels hold `factor` × `factor` of these, less any remainder."""
    transform = grid.transform * Affine.scale(factor)
    return replace(
        grid, transform=transform, height=grid.height // factor, width=grid.width // factor
    )


def nesting(source: Grid, target: Grid) -> Fraction | None:
    """The target's pixel size over the source's, if the two start together and cover one area."""
    if source.crs != target.crs or IDENTITY in (source.transform, target.transform):
        return None
    ratio = Fraction(pixel_size(target) / pixel_size(source)).limit_denominator(_FINEST_DIVISION)
    scaled = source.transform * Affine.scale(float(ratio))
    if not ratio or not scaled.almost_equals(target.transform, pixel_size(target) * 1e-6):
        return None
    spare = [source.height - target.height * ratio, source.width - target.width * ratio]
    return ratio if all(0 <= each < max(float(ratio), 1.0) for each in spare) else None


@dataclass(frozen=True)
class ResampledReader(Reader):
    """Coarser pixels are repeated and finer ones averaged, so no value is interpolated.

    A mean that takes in a nodata value is nodata. Codes are not averaged: the middle one is taken.
    """

    source: Reader
    ratio: Fraction
    nodata: float | None
    holds_codes: bool

    @classmethod
    def of(
        cls, source: Reader, target: Grid, ratio: Fraction, nodata: float | None, holds_codes: bool
    ) -> "ResampledReader":
        shape, block = (source.shape[0], target.height, target.width), source.block
        if block:
            tall, wide = (min(math.ceil(side / ratio), _LARGEST_BLOCK_SIDE) for side in block[1:])
            block = (block[0], tall, wide)
        return cls(source.address, shape, source.dtype, block, source, ratio, nodata, holds_codes)

    @property
    def is_slow_to_start(self) -> bool:
        return self.source.is_slow_to_start

    @contextmanager
    def open(self) -> Iterator[ReadWindow]:
        with self.source.open() as read_window:
            yield partial(self._read, read_window)

    def _read(self, read: ReadWindow, bands: slice, rows: slice, columns: slice) -> NDArray[Any]:
        merged, split = self.ratio.numerator, self.ratio.denominator
        # For each cell of a grid that is fine enough for both, the source pixel that it lies in.
        down, across = (
            np.arange(s.start * merged, s.stop * merged) // split for s in (rows, columns)
        )
        values = read(bands, *(slice(int(each[0]), int(each[-1]) + 1) for each in (down, across)))
        if split > 1:
            values = values.take(down - down[0], axis=1).take(across - across[0], axis=2)
        if merged == 1 or self.holds_codes:
            return np.ascontiguousarray(values[:, merged // 2 :: merged, merged // 2 :: merged])
        return self._means(values, merged)

    def _means(self, values: NDArray[Any], side: int) -> NDArray[Any]:
        cells = [values[:, i::side, j::side] for i in range(side) for j in range(side)]
        total = np.zeros(cells[0].shape, np.result_type(self.dtype, np.float32))
        missing = np.zeros(total.shape, bool)
        for cell in cells:
            total += cell
            if self.nodata is not None:
                missing |= cell == self.nodata
        total /= len(cells)
        if self.nodata is not None:
            total[missing] = self.nodata
        return (total if self.dtype.kind == "f" else np.rint(total)).astype(self.dtype)
