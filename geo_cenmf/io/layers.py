"""Tiled, compressed GeoTIFFs written from chunks of any shape."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.enums import Resampling
from rasterio.windows import Window

from geo_cenmf.io.grid import Grid

TILE = 256
# Deflate can grow noise a little, and overviews add a third.
_BIGTIFF_FROM_BYTES = 2_900_000_000
_CACHE_BYTES = 64 * 2**20
_STATISTICS = ("MINIMUM", "MAXIMUM", "MEAN", "STDDEV")


def writing_environment(threads: int) -> rasterio.Env:
    """GDAL's cache would otherwise keep finished tiles, up to a twentieth of the memory."""
    return rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, GDAL_NUM_THREADS=threads, ZLEVEL_OVERVIEW=1)


class LayerWriter:
    """Writes each tile once, when all of it has arrived: a rewritten tile would bloat the file."""

    def __init__(
        self, path: Path, grid: Grid, names: Sequence[str], dtype: str = "float32"
    ) -> None:
        self._path, self._continuous = path, dtype == "float32"
        self._unfinished: dict[tuple[int, int], tuple[NDArray[Any], int]] = {}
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
        tile, missing = self._unfinished.pop((row, column), None) or (
            np.empty((len(part), height, width), self.dataset.dtypes[0]),
            height * width,
        )
        tile[:, down : down + part.shape[1], across : across + part.shape[2]] = part
        if missing := missing - part[0].size:
            self._unfinished[row, column] = tile, missing
        else:
            self.dataset.write(tile, window=Window(column, row, width, height))

    def set_statistics(self, statistics: NDArray[Any], n_valid: int) -> None:
        """Store (band, 4) minimum, maximum, mean and deviation where GDAL and QGIS look."""
        percent = 100 * n_valid / (self.dataset.height * self.dataset.width)
        for band, values in enumerate(statistics.tolist(), start=1):
            tags = {f"STATISTICS_{name}": v for name, v in zip(_STATISTICS, values, strict=True)}
            self.dataset.update_tags(band, **tags, STATISTICS_VALID_PERCENT=percent)

    def name_classes(self, names: Sequence[str]) -> None:
        self.dataset.update_tags(1, **_class_tags(names))

    def finish(self) -> None:
        factors = [2]
        while max(self.dataset.shape) > factors[-1] * TILE:
            factors.append(factors[-1] * 2)
        resampling = Resampling.average if self._continuous else Resampling.nearest
        self.dataset.build_overviews(factors, resampling)
        self.dataset.close()
        check_whole(self._path)


def check_whole(path: Path) -> None:
    """GDAL raises nothing when a write fails in a compression thread or on closing, so look."""
    size = path.stat().st_size
    with rasterio.open(path) as dataset:
        levels = [{}, *({"overview_level": i} for i in range(len(dataset.overviews(1))))]
    for level in levels:
        with rasterio.open(path, **level) as dataset:
            if not all(0 < start < end <= size for start, end in _tile_spans(dataset)):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def _tile_spans(dataset: Any) -> Iterator[tuple[int, int]]:
    for (row, column), _ in dataset.block_windows(1):
        for band in dataset.indexes:
            start, length = (
                int(dataset.get_tag_item(f"{item}_{column}_{row}", "TIFF", band) or 0)
                for item in ("BLOCK_OFFSET", "BLOCK_SIZE")
            )
            yield start, start + length


def rename_in_place(path: Path, names: Sequence[str]) -> None:
    """Give new names to the bands of an abundance file, or to the classes of a class map."""
    with rasterio.open(path, "r+") as dataset:
        if dataset.dtypes[0] == "float32":
            dataset.descriptions = tuple(names)
        else:
            dataset.update_tags(1, **_class_tags(names))
    check_whole(path)


def _class_tags(names: Sequence[str]) -> dict[str, str]:
    return {f"CLASS_{value}": name for value, name in enumerate(names, start=1)}
