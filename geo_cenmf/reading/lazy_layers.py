"""A GeoTIFF of layers as a Dask array. Unlike in a scene, every band and every zero is data."""

import uuid
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import rasterio
from rasterio.errors import RasterioError
from rasterio.windows import Window

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.grid import Grid

_CHUNK = (-1, 256, 2048)  # whole tiles of the files that we write


def lazy_layers(path: Path) -> tuple[da.Array, Grid]:
    try:
        with rasterio.open(path) as raster:
            shape, grid = (raster.count, *raster.shape), Grid.of_dataset(raster)
    except RasterioError:
        raise _unreadable(path) from None
    values = da.map_blocks(
        _read,
        path.absolute(),
        chunks=da.core.normalize_chunks(_CHUNK, shape),
        meta=np.empty((0, 0, 0), np.float32),
        name=f"read-layers-{uuid.uuid4().hex}",
    )
    return values, grid


def _read(path: Path, block_info: Any = None) -> Array:
    window = Window.from_slices(*block_info[None]["array-location"][1:])
    try:
        with rasterio.open(path) as raster:
            return raster.read(window=window, out_dtype=np.float32)
    except RasterioError:
        raise _unreadable(path) from None


def _unreadable(path: Path) -> GeoCenmfError:
    return GeoCenmfError(f"{path} is missing or damaged; run again to write it.")
