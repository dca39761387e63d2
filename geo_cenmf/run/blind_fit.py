"""From a sample of pixels, and any known spectra, to named endmembers for least squares."""

from dataclasses import replace

import numpy as np
import xarray as xr

from geo_cenmf.arrays import Array
from geo_cenmf.endmembers.count import estimate_count
from geo_cenmf.endmembers.methods import METHODS
from geo_cenmf.endmembers.ordering import stable_order
from geo_cenmf.endmembers.problem import Problem, Solution, Tuning
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.model import Model
from geo_cenmf.options import Options
from geo_cenmf.run.known import Known
from geo_cenmf.run.material_names import name_endmembers
from geo_cenmf.run.sample import Sample
from geo_cenmf.spectra.bands import Bands


def fit_endmembers(
    cube: xr.DataArray, sample: Sample, options: Options, known: Known | None
) -> Model:
    known = known or Known(np.empty((len(sample.pixels), 0)), [], [])
    used = sample.usable_bands & np.isfinite(known.spectra).all(axis=1)
    problem, notes = _pose(sample, used, known, options)
    solution = _solve(problem, options.method)
    classes = list(dict.fromkeys(known.classes))
    found = range(len(classes), len(classes) + problem.n_endmembers - len(known.classes))
    bands = Bands.of_cube(cube)
    model = Model(
        names=(*classes, *(f"material {index + 1}" for index in found)),
        spectra=_on_all_bands(solution.endmembers, used, np.nan),
        spectrum_materials=np.array([*map(classes.index, known.classes), *found]),
        band_weights=_on_all_bands(solution.band_weights, used, 0.0),
        wavelengths_nm=bands.wavelengths_nm,
        fwhm_nm=bands.fwhm_nm,
        brightness=options.brightness or "fixed",
        converged=solution.converged,
        notes=(*known.notes, *notes),
    )
    return name_materials(model, options, first=len(classes))


def name_materials(model: Model, options: Options, first: int = 0) -> Model:
    """Name the materials from the `first` on, from a library or by their broad kind."""
    if first == len(model.names):
        return model
    namings = name_endmembers(
        model.endmembers[:, first:],
        model.band_weights,
        model.wavelengths_nm,
        model.fwhm_nm,
        options.name_from,
        model.names[:first],
        options.class_field if options.endmembers is None else None,
    )
    return replace(
        model,
        names=(*model.names[:first], *(naming.name for naming in namings)),
        matches=(*model.matches[:first], *(tuple(naming.matches) for naming in namings)),
        colours=(),
    )


def check_enough_bands(n_endmembers: int, n_bands: int) -> None:
    if n_bands < 2:
        raise GeoCenmfError(
            f"The scene has {n_bands} usable band{'s' * (n_bands != 1)}, and unmixing needs "
            "several; give the whole cube, or all of its band files."
        )
    if n_endmembers > n_bands:
        raise GeoCenmfError(
            f"{n_endmembers} materials cannot be told apart in {n_bands} usable bands; ask for "
            f"{n_bands} or fewer."
        )


def _pose(sample: Sample, used: Array, known: Known, options: Options) -> tuple[Problem, list[str]]:
    n_known, n_classes = len(known.classes), len(set(known.classes))
    n_materials = options.n_endmembers or n_classes
    if n_materials < n_classes:
        raise GeoCenmfError(
            f"The library holds {n_classes} materials, more than the {n_materials} asked for; "
            "leave out the number, or use a smaller library."
        )
    n_to_find = n_materials - n_classes
    check_enough_bands(n_materials if n_to_find else 0, int(used.sum()))
    problem = Problem(
        pixels=sample.pixels[used],
        n_endmembers=n_known + n_to_find,
        seed=options.seed,
        n_extremes=sample.n_extremes,
        positions=sample.positions,
        known=known.spectra[used] if n_known else None,
        tuning=Tuning(options.alpha, options.sparsity, options.tolerance, options.max_iterations),
        free_brightness=options.brightness == "free",
    )
    if n_materials:
        _check_enough_pixels(n_to_find, problem.pixels)
        return problem, []
    _check_enough_pixels(2, problem.pixels)
    count, reason = estimate_count(problem)
    return replace(problem, n_endmembers=count), [reason]


def _check_enough_pixels(n_to_find: int, pixels: Array) -> None:
    n_distinct = len(np.unique(np.linspace(1, 2, len(pixels)).dot(pixels).astype(np.float32)))
    if n_distinct < n_to_find:
        raise GeoCenmfError(
            f"The scene has only {n_distinct} distinct valid pixel{'s' * (n_distinct != 1)}, too "
            f"few to find {n_to_find} materials; use a larger area, or known spectra."
        )


def _solve(problem: Problem, method: str) -> Solution:
    """Run the method, and put what it found in an order that does not depend on the seed."""
    solution = METHODS[method].solve(problem)
    n_known = 0 if problem.known is None else problem.known.shape[1]
    known, found = np.split(solution.endmembers, [n_known], axis=1)
    if found.size:
        found = found[:, stable_order(found, solution.band_weights)]
    return replace(solution, endmembers=np.hstack([known, found]))


def _on_all_bands(values: Array, used: Array, elsewhere: float) -> Array:
    spread = np.full((len(used), *values.shape[1:]), elsewhere)
    spread[used] = values
    return spread
