"""Look up single pixels of a finished run: the spectrum, its fit and its fractions."""

import os
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from geo_cenmf.analysis.finished import open_finished
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.model import to_list
from geo_cenmf.options import Options
from geo_cenmf.run.apply import unmixer_for
from geo_cenmf.run.job import Job

_READING = ("nodata", "scale", "wavelengths", "crs", "cloud_mask")


class Probe:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        _, self._model, self._run = open_finished(path)

    @cached_property
    def _cube(self) -> xr.DataArray:
        run = self._run
        if not run.inputs:
            raise GeoCenmfError(
                "This result does not say which file it came from; unmix the file itself to look "
                "at its pixels."
            )
        mask = run.options.get("mask")
        # The mask may have been a temporary file, and it only blanks pixels.
        mask = mask if isinstance(mask, str) and os.path.exists(mask) else None  # noqa: PTH110
        reading = {name: run.reading[name] for name in _READING if name in run.reading}
        cube = Job(run.inputs, Options(mask=mask, bounds=run.options.get("bounds")), reading).cube
        if len(cube) != len(self._model.band_weights):
            raise GeoCenmfError(f"{run.inputs[0]} has changed since the run; unmix it again.")
        return cube

    def pixel(self, row: int, column: int) -> dict[str, Any]:
        """Rows and columns count from 0 in the abundance GeoTIFF. None stands for no data."""
        model, (_, height, width) = self._model, self._cube.shape
        if not (0 <= row < height and 0 <= column < width):
            raise GeoCenmfError("That point lies outside the result; click inside it.")
        spectrum = self._cube.data[:, row, column].compute().astype(float)
        unmixer = unmixer_for(model)
        valid, coordinates, _ = unmixer.project(spectrum[:, None])
        fit, fractions = np.full(len(spectrum), np.nan), np.full(len(model.names), np.nan)
        if valid[0]:
            fit = model.spectra @ unmixer.shares(coordinates)[:, 0]
            fractions = unmixer.solve(coordinates).abundances[:, 0]
        return {
            "row": row,
            "column": column,
            "wavelengths_nm": to_list(model.wavelengths_nm),
            "spectrum": to_list(np.where(np.isfinite(model.spectra[:, 0]), spectrum, np.nan)),
            "fit": to_list(fit),
            "fractions": to_list(fractions),
        }
