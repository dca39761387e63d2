"""Reads a raster of abundances. Unlike in a scene, zeros and constant bands are data here."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio.shutil
from rasterio.enums import ColorInterp
from rasterio.errors import RasterioError
from rasterio.io import MemoryFile
from rasterio.windows import Window

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.grid import Grid
from geo_cenmf.reading.legends import names_of_codes
from geo_cenmf.reading.scenes.gdal import open_dataset
from geo_cenmf.reading.scenes.reader import spans

_PIXELS_PER_STRIP = 2**20


class AbundanceFile:
    def __init__(self, path: Path | str) -> None:
        self.path = path
        with self._opened() as raster:
            if not raster.count:
                raise GeoCenmfError(f"{path} holds several rasters; save one as a GeoTIFF.")
            self.grid = Grid.of_dataset(raster)
            self._bands = [
                index
                for index, meaning in zip(raster.indexes, raster.colorinterp, strict=True)
                if meaning != ColorInterp.alpha or raster.descriptions[index - 1]
            ]
            self.names = [raster.descriptions[index - 1] or "" for index in self._bands]
            self.block_shape: tuple[int, int] = raster.block_shapes[0]
            self.files: list[str] = raster.files

    def read(self, rows: slice, columns: slice) -> Array:
        """The layers (material, y, x) in a window, NaN where there is no data."""
        with self._opened() as raster:
            window, chosen = Window.from_slices(rows, columns), np.array(self._bands) - 1
            values = raster.read(self._bands, window=window, out_dtype=np.float32)
            scales, offsets = np.array([raster.scales, raster.offsets])[:, chosen, None, None]
            if raster.nodata is None or not np.isnan(raster.nodata):
                missing = raster.read_masks(self._bands, window=window) == 0
                if raster.nodata == 0:  # an absent material is not a missing one
                    missing = missing & missing.all(axis=0)
                values[missing] = np.nan
        if (scales != 1).any() or offsets.any():
            return (values * scales + offsets).astype(np.float32)
        return values

    def strips(self) -> Iterator[Array]:
        """The whole raster from the top down."""
        for rows in spans(self.grid.height, max(_PIXELS_PER_STRIP // self.grid.width, 1)):
            yield self.read(rows, slice(0, self.grid.width)).astype(float)

    def class_names(self) -> dict[int, str]:
        """What each value of a class map stands for, if the file or its QGIS style says."""
        with self._opened() as raster, MemoryFile(ext=".vrt") as description:
            # rasterio has no call for category names, but GDAL lists them in a VRT.
            rasterio.shutil.copy(raster, description.name, driver="VRT")
            band = ElementTree.fromstring(description.read()).find("VRTRasterBand")
        return names_of_codes(band, Path(self.path))

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            with open_dataset(str(self.path)) as raster:
                yield raster
        except RasterioError as error:
            raise GeoCenmfError(
                f"{self.path} cannot be read as a raster; give a whole GeoTIFF of fractions."
            ) from error
