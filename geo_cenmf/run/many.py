"""One model for several scenes, fitted to an equal share of pixels from each."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.limits import MAX_SIDE
from geo_cenmf.model import Model
from geo_cenmf.reading.scene_sources import open_scene
from geo_cenmf.run import pixel_selection
from geo_cenmf.run.fit import fit_sample
from geo_cenmf.run.job import Job
from geo_cenmf.run.pixel_selection import Pixels
from geo_cenmf.run.sample import SAMPLE_SIZE, Sample, complete_sample, sample_cube
from geo_cenmf.spectra.bands import Bands, move_to_bands, unit_factor
from geo_cenmf.spectra.units import guess_scale

_LEAST_PER_SCENE = 90
_ROWS_APART = 3 * MAX_SIDE  # keeps the scenes' patches apart, and on their grid of three


def split_into_scenes(source: Any) -> list[Any]:
    """A list is several scenes, unless it holds the single-band files of one."""
    if not isinstance(source, list | tuple):
        return [source]
    if not source:
        raise GeoCenmfError("The list of scenes is empty; give at least one.")
    paths = all(isinstance(each, str | os.PathLike) for each in source)
    return [source] if paths and open_scene(source[0]).shape[0] == 1 else list(source)


def fit_together(jobs: Sequence[Job], skip_empty: bool = False) -> Model:
    """The model is on the first scene's bands and in its units."""
    if skip_empty:
        jobs = [job for job in jobs if job.has_data()] or jobs[:1]
    first = jobs[0]
    if len(jobs) == 1:
        return first.fit()
    first.check()
    model = fit_sample(first.cube, first.scene, _pooled_sample(jobs), first.options)
    return replace(model, notes=(*model.notes, f"Fitted to {len(jobs)} scenes together."))


@contextmanager
def naming_the_scene(job: Job) -> Iterator[None]:
    try:
        yield
    except GeoCenmfError as error:
        name = next(iter(job.record().inputs), "One of the scenes")
        raise error if name in str(error) else GeoCenmfError(f"{name}: {error}") from None


def _pooled_sample(jobs: Sequence[Job]) -> Sample:
    target = Bands.of_cube(jobs[0].cube)._replace(owner="the first scene")
    size = max(SAMPLE_SIZE // len(jobs), _LEAST_PER_SCENE)
    directions = pixel_selection.spectral_directions(jobs[0].cube["good_band"].to_numpy())
    fair: list[Pixels] = []
    extremes: list[Pixels] = []
    shared_bands = np.ones(target.size, bool)
    for index, job in enumerate(jobs):
        with naming_the_scene(job):
            sample = sample_cube(job.cube, size)
            own = Bands.of_cube(job.cube)._replace(owner="this scene")
            values = move_to_bands(sample.pixels, own, target)[0]
            if fair:
                values = values * _factor_to(fair[0].spectra.T, values, target)
        shared_bands &= np.isfinite(values).all(axis=1)
        pixels = Pixels(values.T, sample.positions.T + np.array([index * _ROWS_APART, 0]))
        is_fair = np.arange(len(pixels)) < len(pixels) - sample.n_extremes
        fair.append(pixels[is_fair])
        extremes = [
            pixel_selection.most_extreme(
                pixel_selection.join([*extremes, pixels[~is_fair]]), directions
            )
        ]
    pooled = complete_sample(pixel_selection.join(fair), extremes[0], shared_bands)
    if pooled is None:
        raise GeoCenmfError("The scenes have no usable band in common; fit them one by one.")
    return pooled


def _factor_to(reference: Array, values: Array, bands: Bands) -> float:
    scale = guess_scale(values, bands.wavelengths_nm)
    return unit_factor(values, reference, bands.wavelengths_nm, "this scene", scale)[0]
