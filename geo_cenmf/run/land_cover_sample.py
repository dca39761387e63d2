"""The land-cover classes on a scene's bands, and the checks that the scene can show them."""

from dataclasses import replace

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.fractions.classes.class_library import ClassLibrary
from geo_cenmf.fractions.classes.learning import learn_classes
from geo_cenmf.reading.land_cover import land_cover_spectra
from geo_cenmf.spectra.units import guess_scale, looks_like_radiance

_FEWEST_BANDS = 5
_NEEDED_NM = {"green or blue": (400, 600), "red": (600, 700), "near-infrared": (740, 1300)}
_VAPOUR_NM = (925, 965)
_MANY_BANDS = 30


def land_cover_fractions(
    pixels: Array,
    wavelengths_nm: Array | None,
    fwhm_nm: Array | None,
    band_weights: Array,
    seed: int = 0,
) -> Array:
    """The fractions (class, pixel) of the standard classes in a sample of pixels (band, pixel)."""
    library, used = land_cover_library(pixels, wavelengths_nm, fwhm_nm, band_weights > 0)
    library = replace(library, band_weights=band_weights[used])
    return learn_classes(pixels[used], library, seed)[0].predict(pixels[used]).abundances


def land_cover_library(
    pixels: Array, wavelengths_nm: Array | None, fwhm_nm: Array | None, usable: Array
) -> tuple[ClassLibrary, Array]:
    """The classes' spectra in the units of `pixels` (band, pixel), and which bands they are on."""
    if wavelengths_nm is None:
        raise GeoCenmfError(
            "Land cover needs the bands' wavelengths, and the scene gives none; name its sensor "
            "with --sensor, or give them with --wavelengths."
        )
    spectra, classes = land_cover_spectra(wavelengths_nm, fwhm_nm)
    used = usable & np.isfinite(pixels).all(axis=1) & np.isfinite(spectra).all(axis=1)
    if used.sum() < _MANY_BANDS:  # a multispectral sensor's band here measures the air
        used &= (wavelengths_nm < _VAPOUR_NM[0]) | (wavelengths_nm > _VAPOUR_NM[1])
    _check_bands(wavelengths_nm[used])
    unit = _reflectance_unit(pixels[used], wavelengths_nm[used], pixels, wavelengths_nm)
    weights = np.ones(used.sum())
    return ClassLibrary(spectra[used] * unit, classes, weights, wavelengths_nm[used], unit), used


def _check_bands(wavelengths_nm: Array) -> None:
    lacking = [
        name
        for name, (low, high) in _NEEDED_NM.items()
        if not ((wavelengths_nm >= low) & (wavelengths_nm <= high)).any()
    ]
    if len(wavelengths_nm) < _FEWEST_BANDS:
        problem = f"only {len(wavelengths_nm)} usable band{'s' * (len(wavelengths_nm) != 1)}"
    elif lacking:
        problem = f"no {lacking[0]} band"
    else:
        return
    raise GeoCenmfError(
        f"The scene has {problem} between 400 and 2450 nm, too few to tell the land-cover classes "
        f"apart; give {_FEWEST_BANDS} or more from the visible to the infrared, or use "
        "`geo-cenmf unmix`."
    )


def _reflectance_unit(pixels: Array, wavelengths_nm: Array, whole: Array, whole_nm: Array) -> float:
    if looks_like_radiance(whole, whole_nm):
        raise GeoCenmfError(
            "The scene looks like radiance, with the air's absorption dips, and land cover needs "
            "surface reflectance; use the Level 2 product, or `geo-cenmf unmix`."
        )
    unit = guess_scale(pixels, wavelengths_nm)
    if unit is None:
        raise GeoCenmfError(
            "The scene's values are in no usual unit of reflectance; give their factor to "
            "reflectance with --scale."
        )
    return unit
