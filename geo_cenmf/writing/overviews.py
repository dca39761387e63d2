"""Overviews: which a file gets, and their values."""

import math
import tempfile
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from geo_cenmf.writing.tiles import TILE


def overview_factors(side: int, tile: int) -> list[int]:
    """A large file has no overview at half its size, which would add 40% to its bytes.

    >>> overview_factors(500, 256), overview_factors(4000, 256)
    ([2], [4, 8, 16])
    """
    factors = [2 if side <= 2 * tile else 4]
    while side > factors[-1] * tile:
        factors.append(factors[-1] * 2)
    return factors


class FirstOverview:
    """Holds each tile, reduced, in a nameless file in `folder` until the GeoTIFF can take it.

    GDAL cannot write an overview while the full resolution is open, and reading that back would
    cost half as much again as writing it.
    """

    def __init__(self, folder: Path, factor: int) -> None:
        self._factor = factor
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (see close)
        self._parts: dict[tuple[int, int], tuple[int, tuple[int, ...], np.dtype[Any]]] = {}

    def add(self, tile: NDArray[Any], top: int, left: int) -> None:
        part = np.ascontiguousarray(reduced(tile, self._factor))
        place = top // self._factor, left // self._factor
        self._parts[place] = self._file.seek(0, 2), part.shape, part.dtype
        self._file.write(part.data)

    def read(self, window: Window) -> NDArray[Any]:
        """All bands of one of the overview's own tiles."""
        rows, columns = (range(a, b, TILE // self._factor) for a, b in window.toranges())
        return np.block([[self._part(top, left) for left in columns] for top in rows])

    def _part(self, top: int, left: int) -> NDArray[Any]:
        offset, shape, dtype = self._parts[top, left]
        self._file.seek(offset)
        stored = self._file.read(math.prod(shape) * dtype.itemsize)
        return np.frombuffer(stored, dtype).reshape(shape)

    def close(self) -> None:
        with suppress(OSError):  # a full disk, which has been reported already
            self._file.close()


def reduced(values: NDArray[Any], factor: int) -> NDArray[Any]:
    """The mean of each square's pixels that have data or, of class numbers, the first.

    >>> reduced(np.array([[1, 2, 5], [np.nan, 6, 7]], np.float32), 2).tolist()
    [[3.0, 6.0]]
    """
    if values.dtype.kind != "f":
        return values[..., ::factor, ::factor]
    if any(missing := [-side % factor for side in values.shape[-2:]]):
        padding = [(0, 0)] * (values.ndim - 2) + [(0, count) for count in missing]
        values = np.pad(values, padding, constant_values=np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        sums = _square_sums(values, factor)
        if not np.isnan(sums).any():
            return sums / np.float32(factor**2)
        present = ~np.isnan(values)
        counts = _square_sums(present.view(np.uint8), factor)
        return _square_sums(np.where(present, values, 0), factor) / counts


def _square_sums(values: NDArray[Any], factor: int) -> NDArray[Any]:
    """Slices add up several times faster than a sum along a short axis."""
    rows = reduce(np.add, (values[..., offset::factor, :] for offset in range(factor)))
    return reduce(np.add, (rows[..., offset::factor] for offset in range(factor)))
