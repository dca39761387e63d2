"""Reads a raster of abundances. Unlike in a scene, zeros and constant bands are data here."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.errors import RasterioError
from rasterio.windows import Window

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.grid import Grid
from geo_cenmf.reading.scenes.gdal import open_dataset

_PIXELS_PER_STRIP = 2**20


class AbundanceFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._opened() as raster:
            self.grid = Grid.of_dataset(raster)
            self.names = [name or "" for name in raster.descriptions]

    def strips(self) -> Iterator[Array]:
        """The layers (material, y, x) from the top down, NaN where there is no data."""
        step = max(_PIXELS_PER_STRIP // self.grid.width, 1)
        for top in range(0, self.grid.height, step):
            with self._opened() as raster:
                window = Window(0, top, raster.width, min(step, raster.height - top))
                stored = raster.read(window=window, masked=True)
                scales, offsets = np.array([raster.scales, raster.offsets])[..., None, None]
                missing = np.ma.getmaskarray(stored)
                if raster.nodata == 0:  # an absent material is not a missing one
                    missing = missing & missing.all(axis=0)
            yield np.where(missing, np.nan, stored.data * scales + offsets)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            with open_dataset(str(self.path)) as raster:
                yield raster
        except RasterioError as error:
            raise GeoCenmfError(
                f"{self.path} cannot be read as a raster; give a whole GeoTIFF of abundances."
            ) from error
