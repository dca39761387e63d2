"""Tiled, compressed GeoTIFFs written from chunks of any shape."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio._err import CPLE_BaseError
from rasterio.enums import Resampling
from rasterio.errors import RasterioError
from rasterio.windows import Window

from geo_cenmf.reading.grid import Grid
from geo_cenmf.reading.scenes.gdal import open_for_pixels

TILE = 256
# Deflate can grow noise a little, and overviews add a third.
_BIGTIFF_FROM_BYTES = 2_900_000_000
_CACHE_BYTES = 32 * 2**20
_PROBABLY_FULL = "the disk is probably full"
_STATISTICS = ("MINIMUM", "MAXIMUM", "MEAN", "STDDEV")


def writing_environment(threads: int) -> rasterio.Env:
    """GDAL's cache would otherwise keep finished tiles, up to a twentieth of the memory."""
    return rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, GDAL_NUM_THREADS=threads, ZLEVEL_OVERVIEW=1)


@contextmanager
def _as_disk_errors() -> Iterator[None]:
    """GDAL words a full disk in many ways, none of which names it."""
    try:
        yield
    except (CPLE_BaseError, RasterioError) as error:
        raise OSError(errno.EIO, _PROBABLY_FULL) from error


class LayerWriter:
    """Writes each tile once, when all of it has arrived: a rewritten tile would bloat the file.

    `smooth` suits values that are never zero and change little between neighbours: such a file
    is smaller with TIFF's floating-point predictor.
    """

    @_as_disk_errors()
    def __init__(
        self,
        path: Path,
        grid: Grid,
        names: Sequence[str],
        dtype: str = "float32",
        smooth: bool = False,
    ) -> None:
        self._path, self._continuous = path, dtype == "float32"
        self._unfinished: dict[tuple[int, int], tuple[NDArray[Any], int]] = {}
        self._checksum = 0
        size = len(names) * grid.height * grid.width * np.dtype(dtype).itemsize
        self.dataset = rasterio.open(
            path,
            "w",
            **{
                **grid.profile(),
                "driver": "GTiff",
                "count": len(names),
                "dtype": dtype,
                "nodata": np.nan if self._continuous else 0,
                "tiled": True,
                "blockxsize": TILE,
                "blockysize": TILE,
                "interleave": "band",
                "compress": "deflate",
                "zlevel": 1,
                "predictor": 3 if smooth and self._continuous else 1,
                "bigtiff": "yes" if size > _BIGTIFF_FROM_BYTES else "no",
            },
        )
        self.dataset.descriptions = tuple(names)

    def __enter__(self) -> "LayerWriter":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with suppress(Exception):  # after a failure; `finish` closes a good file
            self.dataset.close()

    @_as_disk_errors()
    def write(self, block: NDArray[Any], top: int, left: int) -> None:
        bottom, right = top + block.shape[1], left + block.shape[2]
        for row in range(top - top % TILE, bottom, TILE):
            for column in range(left - left % TILE, right, TILE):
                part = block[
                    :,
                    max(row - top, 0) : row + TILE - top,
                    max(column - left, 0) : column + TILE - left,
                ]
                self._fill(row, column, part, max(top - row, 0), max(left - column, 0))

    def _fill(self, row: int, column: int, part: NDArray[Any], down: int, across: int) -> None:
        height, width = min(TILE, self.dataset.height - row), min(TILE, self.dataset.width - column)
        if part.shape[1:] != (height, width):
            tile, missing = self._unfinished.pop((row, column), None) or (
                np.empty((len(part), height, width), self.dataset.dtypes[0]),
                height * width,
            )
            tile[:, down : down + part.shape[1], across : across + part.shape[2]] = part
            if missing := missing - part[0].size:
                self._unfinished[row, column] = tile, missing
                return
            part = tile
        part = np.ascontiguousarray(part, self.dataset.dtypes[0])
        self._checksum += _checksum(part)
        self.dataset.write(part, window=Window(column, row, width, height))

    def set_statistics(self, statistics: NDArray[Any], n_valid: int) -> None:
        """Store (band, 4) minimum, maximum, mean and deviation where GDAL and QGIS look."""
        percent = 100 * n_valid / (self.dataset.height * self.dataset.width)
        for band, values in enumerate(statistics.tolist(), start=1):
            tags = {f"STATISTICS_{name}": v for name, v in zip(_STATISTICS, values, strict=True)}
            self.dataset.update_tags(band, **tags, STATISTICS_VALID_PERCENT=percent)

    def name_classes(self, names: Sequence[str]) -> None:
        self.dataset.update_tags(1, **_class_tags(names))

    @_as_disk_errors()
    def finish(self) -> None:
        """Close and check the file before adding overviews: GDAL can crash on a damaged one."""
        factors, labels = _overview_factors(max(self.dataset.shape)), _labels(self.dataset)
        self.dataset.close()
        _check(_read_back(self._path) == self._checksum)
        with rasterio.open(self._path, "r+") as dataset:
            resampling = Resampling.average if self._continuous else Resampling.nearest
            dataset.build_overviews(factors, resampling)
        _check_directory(self._path, labels, len(factors))


def _overview_factors(side: int) -> list[int]:
    """A large file has no overview at half its size, which would add 40% to its bytes.

    >>> _overview_factors(500), _overview_factors(4000)
    ([2], [4, 8, 16])
    """
    factors = [2 if side <= 2 * TILE else 4]
    while side > factors[-1] * TILE:
        factors.append(factors[-1] * 2)
    return factors


@_as_disk_errors()
def rename_in_place(path: Path, names: Sequence[str]) -> None:
    """Give new names to the bands of an abundance file, or to the classes of a class map."""
    with rasterio.open(path, "r+") as dataset:
        if dataset.dtypes[0] == "float32":
            dataset.descriptions = tuple(names)
        else:
            dataset.update_tags(1, **_class_tags(names))
        labels, n_overviews = _labels(dataset), len(dataset.overviews(1))
    _check_directory(path, labels, n_overviews)


def _check(intact: bool) -> None:
    """GDAL raises nothing when a write fails in a compression thread or on closing, so we look."""
    if not intact:
        raise OSError(errno.EIO, _PROBABLY_FULL)


def _check_directory(path: Path, labels: list[str], n_overviews: int) -> None:
    with open_for_pixels(path) as dataset:
        _check(_labels(dataset) == labels and len(dataset.overviews(1)) == n_overviews)
    for level in range(n_overviews):
        with open_for_pixels(path, overview_level=level) as overview:
            last_tile = [(side - 1) // overview.block_shapes[0][0] for side in overview.shape]
            _check(overview.block_size(overview.count, *last_tile) > 0)
        _read_back(path, overview_level=level)


def _labels(dataset: Any) -> list[str]:
    """GDAL may trim these texts, so white space is left out."""
    texts = [*dataset.descriptions, *(text for _, text in sorted(dataset.tags(1).items()))]
    return ["".join((text or "").split()) for text in texts]


def _read_back(path: Path, **level: int) -> int:
    with open_for_pixels(path, **level) as dataset:
        corners = product(range(0, dataset.width, 4 * TILE), range(0, dataset.height, TILE))
        return sum(_checksum(dataset.read(window=Window(*at, 4 * TILE, TILE))) for at in corners)


def _checksum(values: NDArray[Any]) -> int:
    values = np.fmax(values, -1) if values.dtype.kind == "f" else values  # NaN has many forms
    return int(values.view(f"u{values.itemsize}").sum(dtype=np.uint64))


def _class_tags(names: Sequence[str]) -> dict[str, str]:
    return {f"CLASS_{value}": name for value, name in enumerate(names, start=1)}
