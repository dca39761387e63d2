"""A user's table of spectra, one per row, brought to a model's bands and units."""

import re
from typing import Any

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.model.parameters import Parameters
from geo_cenmf.spectra.bands import Bands, move_to_bands, unit_factor
from geo_cenmf.spectra.units import guess_scale

_WAVELENGTH = re.compile(r"\s*(\d+\.?\d*)\s*(?:nm|[uµμ]m)?\s*", re.IGNORECASE)
_SHORTEST_NM = 250


def on_model_bands(table: Any, model: Parameters) -> tuple[Array, list[str]]:
    """The table as pixels (band, spectrum), with a note if its units were changed."""
    if hasattr(table, "select_dtypes"):
        table = table.select_dtypes("number")  # names and dates may stand beside the bands
    try:
        rows: Array = np.atleast_2d(np.ma.filled(np.ma.asarray(table, float), np.nan))
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or not rows.size:
        raise GeoCenmfError(
            "The spectra are not a table of numbers; give one spectrum per row, or use "
            "geo_cenmf.unmix for an image."
        )
    own = _bands_of([str(title) for title in getattr(table, "columns", ())], rows.shape[1])
    try:
        pixels = move_to_bands(rows.T, own, model.bands)[0]
    except GeoCenmfError:
        raise GeoCenmfError(
            f"The table's {own.size} columns do not match the model's {model.bands.size} bands; "
            "give one spectrum per row, with the columns titled by wavelength or in the model's "
            "order."
        ) from None
    shared = model.used_bands & np.isfinite(pixels).any(axis=1)
    if not shared.any():
        return pixels.astype(np.float32), []
    centres = None if model.wavelengths_nm is None else model.wavelengths_nm[shared]
    scale = guess_scale(model.spectra[shared], centres)
    factor, notes = unit_factor(model.spectra[shared], pixels[shared], centres, "the model", scale)
    return (pixels / factor).astype(np.float32), notes


def _bands_of(titles: list[str], count: int) -> Bands:
    unlabelled = Bands("the table", count, None, None)
    if not titles or titles == [str(index) for index in range(count)]:  # as pandas numbers them
        return unlabelled
    numbers = [found[1] for title in titles if (found := _WAVELENGTH.fullmatch(title))]
    if len(numbers) == count:
        centres = np.array(numbers, float)
        if centres.min() >= _SHORTEST_NM:
            return unlabelled._replace(wavelengths_nm=centres)
        if (centres % 1).any():
            return unlabelled._replace(wavelengths_nm=centres * 1000)
    return unlabelled._replace(labels=tuple(titles))
