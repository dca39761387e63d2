"""Tiled, compressed GeoTIFFs written from chunks of any shape."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise, product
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
from geo_cenmf.writing.overviews import overview_factors, reduced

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
        self._factors: list[int] = []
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
        if not self._factors:  # empty for now; later, GDAL would decode the file to make them
            self._factors = overview_factors(max(self.dataset.shape), TILE)
            self.dataset.build_overviews(self._factors, Resampling.nearest)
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
        """Close the file and fill its overviews. One reading of each level serves to check it,
        and to compute the next."""
        labels, checksum = _labels(self.dataset), self._checksum
        self.dataset.close()
        _check_labels(self._path, labels, len(self._factors))
        for level, (finer, coarser) in enumerate(pairwise([1, *self._factors])):
            checksum = _fill_overview(self._path, level, coarser // finer, checksum)
        _check(_read_back(self._path, len(self._factors) - 1) == checksum)
        _check_labels(self._path, labels, len(self._factors))


def _fill_overview(path: Path, level: int, factor: int, expected: int) -> int:
    """Compute a level from the one below, whose checksum is `expected`. Returns its own."""
    read = written = 0
    with (
        open_for_pixels(path, **({"overview_level": level - 1} if level else {})) as finer,
        open_for_pixels(path, mode="r+", overview_level=level) as coarser,
    ):
        for band, window in _windows(finer, factor * TILE):
            values = finer.read(band, window=window)
            tile = np.ascontiguousarray(reduced(values, factor))
            corner = window.col_off // factor, window.row_off // factor
            coarser.write(tile, band, window=Window(*corner, *tile.shape[::-1]))
            read, written = read + _checksum(values), written + _checksum(tile)
    _check(read == expected)
    return written


@_as_disk_errors()
def rename_in_place(path: Path, names: Sequence[str]) -> None:
    """Give new names to the bands of an abundance file, or to the classes of a class map."""
    with rasterio.open(path, "r+") as dataset:
        if dataset.dtypes[0] == "float32":
            dataset.descriptions = tuple(names)
        else:
            dataset.update_tags(1, **_class_tags(names))
        labels, n_overviews = _labels(dataset), len(dataset.overviews(1))
    _check_labels(path, labels, n_overviews)


def _check(intact: bool) -> None:
    """GDAL raises nothing when a write fails in a compression thread or on closing, so we look."""
    if not intact:
        raise OSError(errno.EIO, _PROBABLY_FULL)


def _check_labels(path: Path, labels: list[str], n_overviews: int) -> None:
    with open_for_pixels(path) as dataset:
        _check(_labels(dataset) == labels and len(dataset.overviews(1)) == n_overviews)


def _labels(dataset: Any) -> list[str]:
    """GDAL may trim these texts, so white space is left out."""
    texts = [*dataset.descriptions, *(text for _, text in sorted(dataset.tags(1).items()))]
    return ["".join((text or "").split()) for text in texts]


def _read_back(path: Path, level: int) -> int:
    with open_for_pixels(path, overview_level=level) as dataset:
        return sum(_checksum(dataset.read(band, window=at)) for band, at in _windows(dataset, TILE))


def _windows(dataset: Any, side: int) -> Iterator[tuple[int, Window]]:
    rows, columns = (range(0, size, side) for size in dataset.shape)
    for top, left, band in product(rows, columns, dataset.indexes):
        yield band, Window(left, top, side, side).crop(*dataset.shape)


def _checksum(values: NDArray[Any]) -> int:
    values = np.fmax(values, -1) if values.dtype.kind == "f" else values  # NaN has many forms
    return int(values.view(f"u{values.itemsize}").sum(dtype=np.uint64))


def _class_tags(names: Sequence[str]) -> dict[str, str]:
    return {f"CLASS_{value}": name for value, name in enumerate(names, start=1)}
