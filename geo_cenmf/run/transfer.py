"""Fit a saved model to another scene's bands and units."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.model import Model
from geo_cenmf.run.band_matching import Bands, move_to_bands, unit_factor
from geo_cenmf.spectra.units import guess_scale

if TYPE_CHECKING:
    import xarray as xr


def transfer(model: Model, cube: "xr.DataArray", pixels: Array) -> tuple[Model, list[str]]:
    """The model on this cube's bands and in its units, with notes on what was changed.

    `pixels` is a small probe of the cube: (all bands, n), NaN in empty bands.
    """
    scene = Bands.of_cube(cube)
    own = Bands("the model", len(model.band_weights), model.wavelengths_nm, model.fwhm_nm)
    spectra, notes = move_to_bands(model.spectra, own, scene)
    weights = model.band_weights
    if spectra is not model.spectra:
        weights = _moved_weights(model, own, scene) * np.isfinite(spectra).all(axis=1)
        notes += _coverage_notes(weights > 0, model, own, scene)

    trusted = weights >= np.median(weights[weights > 0]) / 10
    scale = guess_scale(model.spectra[model.used_bands], _at(own, model.used_bands))
    factor, unit_notes = unit_factor(
        spectra[trusted], pixels[trusted], _at(scene, trusted), own.owner, scale
    )
    labelled = own if scene.wavelengths_nm is None else scene
    moved = replace(
        model,
        spectra=spectra * factor,
        band_weights=weights,
        wavelengths_nm=labelled.wavelengths_nm,
        fwhm_nm=labelled.fwhm_nm,
    )
    return moved, notes + unit_notes


def _moved_weights(model: Model, own: Bands, scene: Bands) -> Array:
    """Weights are averaged as variances, so a band that takes in a spoiled one is distrusted."""
    variances = 1 / np.where(model.used_bands, np.maximum(model.band_weights, 1e-12), np.nan)
    moved, _ = move_to_bands(variances[:, None], own, scene)
    return np.nan_to_num(1 / moved[:, 0]).clip(0, 1)


def _coverage_notes(covered: Array, model: Model, own: Bands, scene: Bands) -> list[str]:
    count, needed = int(covered.sum()), max(len(model.names), 2)
    if count < needed:
        raise GeoCenmfError(
            f"Only {count} of the bands of {scene} are covered by {own}, too few to tell "
            f"{len(model.names)} materials apart; fit a new model to this scene."
        )
    if covered.all():
        return []
    return [f"Left out {scene.size - count} of {scene.size} bands, which the model does not cover."]


def _at(bands: Bands, chosen: Array) -> Array | None:
    return None if bands.wavelengths_nm is None else bands.wavelengths_nm[chosen]
