"""The first pass over a cube: a bounded sample of its pixels, and the bands that hold data."""

import math
from contextlib import nullcontext
from dataclasses import dataclass

import dask
import numpy as np
import xarray as xr

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.progress import Stage
from geo_cenmf.reading.scenes.kept import keeping_windows
from geo_cenmf.run import pixel_selection
from geo_cenmf.run.pixel_selection import Pixels
from geo_cenmf.run.scheduling import spatial_chunks, stream

SAMPLE_SIZE = 20_000
_OVERSAMPLING = 5  # one pass is enough if a fifth of the scene has data
_MERGE_AT = 3 * SAMPLE_SIZE // 2
_MERGE_EXTREMES_AT = SAMPLE_SIZE // 3
_KEEP_FROM_VALUES = 2**24  # a smaller scene is decoded again in no time
_CENTRE_SIDE = 48


@dataclass(frozen=True)
class Sample:
    """Complete pixels (band, pixel), the extremes last. Unusable bands are NaN throughout."""

    pixels: Array
    positions: Array
    n_extremes: int

    @property
    def usable_bands(self) -> Array:
        return np.isfinite(self.pixels[:, 0])

    @property
    def random_pixels(self) -> Array:
        return self.pixels[:, : self.pixels.shape[1] - self.n_extremes]


def sample_cube(cube: xr.DataArray, size: int = SAMPLE_SIZE, keep: bool = True) -> Sample:
    """All of a small scene; of a larger one, `size` pixels at random and its extremes.

    With `keep`, what is decoded is kept in a temporary file for the pass that follows.
    """
    good_bands = cube["good_band"].to_numpy()
    if not good_bands.any():
        raise GeoCenmfError("Every band of the scene is flagged bad or left out; choose others.")
    cutoff = _OVERSAMPLING * size / (cube.shape[1] * cube.shape[2])
    with keeping_windows() if keep and cube.size > _KEEP_FROM_VALUES else nullcontext():
        while True:
            at_random, extremes, n_present = _survey(cube, size, cutoff)
            if len(at_random) >= min(size, n_present):
                break
            cutoff = max(2 * cutoff, 2 * size / n_present)
    sample = complete_sample(at_random, extremes if n_present > size else None, good_bands)
    if sample is None:
        raise GeoCenmfError(
            "The scene has no valid pixel, only nodata, fill or masked ones; check the file and "
            "any mask, bounds or nodata value."
        )
    return sample


def sample_centre(cube: xr.DataArray) -> Sample | None:
    """The middle of the scene: enough to see that it suits a model, without a whole pass."""
    top, left = (max(side - _CENTRE_SIDE, 0) // 2 for side in cube.shape[1:])
    middle = cube.data[:, top : top + _CENTRE_SIDE, left : left + _CENTRE_SIDE]
    parts = stream([block for _, _, block in spatial_chunks(middle)], Stage.OPEN)
    spectra = np.concatenate([part.reshape(len(part), -1).T for part in parts])
    pixels = Pixels(spectra, np.zeros((len(spectra), 2), int))
    return complete_sample(pixels, None, cube["good_band"].to_numpy())


def complete_sample(at_random: Pixels, extremes: Pixels | None, good_bands: Array) -> Sample | None:
    """Drop the empty bands first, then the pixels with a gap. None if nothing is left."""
    if (
        not len(at_random)
        or not (usable := pixel_selection.usable_bands(at_random.spectra, good_bands)).any()
    ):
        return None
    pixels = at_random if extremes is None else pixel_selection.join([at_random, extremes])
    complete = np.asarray(np.isfinite(pixels.spectra)[:, usable].all(axis=1))
    kept = pixels[complete]
    values = kept.spectra.T.astype(float, order="C")
    values[~usable] = np.nan
    return Sample(values, kept.positions.T, int(complete[len(at_random) :].sum()))


def _survey(cube: xr.DataArray, size: int, cutoff: float) -> tuple[Pixels, Pixels, int]:
    directions = pixel_selection.spectral_directions(cube["good_band"].to_numpy())
    survey = dask.delayed(pixel_selection.survey_chunk)
    ordinary = pixel_selection.OrdinaryScores()
    tasks = [
        survey(chunk, (top, left), directions, cutoff, ordinary)
        for top, left, chunk in spatial_chunks(cube.data)
    ]
    at_random, extremes, n_present = [], [], 0
    values_read = math.prod(cube.data.chunksize)
    values_returned = int(values_read * min(cutoff, 1)) + 2000 * len(cube)  # with the extremes
    for early, extreme, count in stream(tasks, Stage.SAMPLE, values_read, values_returned):
        at_random.append(early)
        extremes.append(extreme)
        n_present += count
        if sum(map(len, at_random)) > _MERGE_AT:
            at_random = [pixel_selection.first_in_priority(pixel_selection.join(at_random), size)]
        if sum(map(len, extremes)) > _MERGE_EXTREMES_AT:
            extremes = [pixel_selection.most_extreme(pixel_selection.join(extremes), directions)]
    return (
        pixel_selection.first_in_priority(pixel_selection.join(at_random), size),
        pixel_selection.most_extreme(pixel_selection.join(extremes), directions),
        n_present,
    )
