"""Look up single pixels of a finished run: the spectrum, its fit and its fractions."""

import os
from functools import cached_property
from typing import Any

import numpy as np
import rasterio
import xarray as xr
from rasterio.windows import Window

from geo_cenmf.analysis.finished import open_finished
from geo_cenmf.analysis.source_scene import scene_of, scene_pixel
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.model import bands_with_data
from geo_cenmf.model.file_format import to_list
from geo_cenmf.model.layers import ABUNDANCES
from geo_cenmf.reading.grid import Grid
from geo_cenmf.reading.grid_coords import grid_of


class Probe:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._finished = open_finished(path)
        self._predictor = self._finished.model.predictor(bridge_gaps=True)

    @cached_property
    def _scene(self) -> xr.DataArray:
        return scene_of(self._finished.run, self._finished.model)

    def pixel(self, row: int, column: int) -> dict[str, Any]:
        """Rows and columns count from 0 in the abundance GeoTIFF. None stands for no data."""
        model = self._finished.model
        # Opened for each pixel, so that a rerun can replace the file on Windows.
        with rasterio.open(self._finished.files["abundances"]) as raster:
            grid = Grid.of_dataset(raster)
            if not (0 <= row < grid.height and 0 <= column < grid.width):
                raise GeoCenmfError("That point lies outside the result; click inside it.")
            has_data = np.isfinite(raster.read(window=Window(column, row, 1, 1))).any()
        spectrum, fit = np.full((2, len(model.band_weights), 1), np.nan)
        fractions = np.full((len(model.names), 1), np.nan)
        if has_data:
            down, across = scene_pixel(grid, grid_of(self._scene), row, column)
            spectrum = self._scene.data[:, down, across].compute()[:, None]
            fractions = self._predictor(spectrum)[ABUNDANCES.name]
            if np.isfinite(fractions).all():
                fit = self._predictor.fitted_spectra(spectrum)
        return {
            "row": row,
            "column": column,
            "wavelengths_nm": to_list(model.wavelengths_nm),
            "spectrum": to_list(np.where(bands_with_data(model), spectrum[:, 0], np.nan)),
            "fit": to_list(fit[:, 0]),
            "fractions": to_list(fractions[:, 0]),
        }
