"""What a spectrum is: its angle to a library's spectra, or a broad class read from its shape."""

from typing import NamedTuple

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.spectra.resample import mean_between
from geo_cenmf.spectra.units import UNIT_NAMES, looks_like_radiance

VEGETATION, WATER, BARE, SHADE = "vegetation", "water", "soil or bare", "shade"
_DARK = 0.06  # mean reflectance; even fresh asphalt is seldom darker
_SHADE_LIGHT, _SHADE_ANGLE = 0.4, 0.08
MIN_SHARED_BANDS = 3


def match_angles(endmembers: Array, references: Array, band_weights: Array) -> Array:
    """(endmember, reference) angles in radians, weighted, over the bands that each pair shares.

    A short stretch of spectrum resembles almost anything, so a reference that covers under half
    as much as the best-covered one gets NaN, like one of zeros.

    >>> match_angles(np.array([[1.0], [1], [0]]), np.array([[2.0], [0], [0]]), np.ones(3)).round(3)
    array([[0.785]])
    """
    usable = np.isfinite(endmembers).all(axis=1) & (band_weights > 0)
    endmembers, weights = endmembers[usable], band_weights[usable]
    shared = np.isfinite(references[usable])
    references = np.where(shared, references[usable], 0)
    weighted = endmembers.T * weights
    lengths = np.sqrt(((weighted * endmembers.T) @ shared) * (weights @ references**2))
    coverage = weights @ shared
    comparable = (coverage >= coverage.max() / 2) & (shared.sum(axis=0) >= MIN_SHARED_BANDS)
    cosines = weighted @ references / np.where(comparable & (lengths > 0), lengths, np.nan)
    return np.arccos(np.clip(cosines, -1, 1))


class _Colours(NamedTuple):
    """A spectrum's mean in each of `_WINDOWS_NM`; NaN where the sensor has no band."""

    blue: float
    green: float
    red: float
    edge: float
    near_infrared: float
    shortwave: float


_WINDOWS_NM = ((450, 510), (530, 580), (640, 685), (735, 755), (775, 900), (1550, 1720))


def broad_names(
    endmembers: Array, wavelengths_nm: Array, white: float | None = None
) -> list[str | None]:
    """`VEGETATION`, `WATER`, `BARE`, `SHADE` or None for each endmember (band, k), in any units.

    `white` is the value of full reflectance. Green, red and near-infrared bands are needed. A
    missing other band (NaN) fails every comparison, so conditions on those are mostly written
    as exclusions.
    """
    if looks_like_radiance(endmembers, wavelengths_nm):
        return [None] * endmembers.shape[1]
    means = [mean_between(endmembers, wavelengths_nm, *window) for window in _WINDOWS_NM]
    white = white or full_reflectance(endmembers, wavelengths_nm)
    names = [_broad_name(_Colours(*values), white) for values in np.transpose(means)]
    dark = dark_spectra(endmembers, white)
    judged = np.isfinite([means[1], means[2], means[4]]).all(axis=0)  # green, red, near infrared
    for index in np.flatnonzero(dark & judged):
        lit = endmembers[:, ~dark]
        if names[index] != WATER and _is_shaded(endmembers[:, index], lit, wavelengths_nm):
            names[index] = SHADE
    return names


def dark_spectra(spectra: Array, white: float) -> Array:
    """Which spectra (band, k) are as dark as water or shadow."""
    return np.nanmean(spectra, axis=0) < _DARK * white


def full_reflectance(spectra: Array, wavelengths_nm: Array) -> float:
    """The value of full reflectance. In unknown units, the brightest material is taken as 40%."""
    means = [mean_between(spectra, wavelengths_nm, *window) for window in _WINDOWS_NM]
    brightest = np.nanmax(means, initial=0)
    if brightest <= 1.5:
        return 1.0
    guess = float(brightest / 0.4)
    return next((unit for unit in UNIT_NAMES if unit / 2 < guess < unit * 2), guess)


def _is_shaded(spectrum: Array, lit: Array, wavelengths_nm: Array) -> bool:
    """Whether a spectrum is a mixture of the `lit` ones in dim light, white or blue as the sky."""
    from scipy.optimize import nnls

    known = np.isfinite(spectrum) & np.isfinite(lit).all(axis=1)
    if not lit.size or known.sum() <= MIN_SHARED_BANDS:
        return False
    spectrum, lit = spectrum[known], lit[known]
    shaded = np.hstack([lit, lit * (wavelengths_nm[known, None] / 550) ** -4])
    try:
        light, misfit = nnls(shaded, spectrum)
    except RuntimeError:  # SciPy gives up on some sets of nearly equal spectra
        return False
    return bool(light.sum() < _SHADE_LIGHT and misfit <= _SHADE_ANGLE * np.linalg.norm(spectrum))


def _broad_name(colours: _Colours, white: float) -> str | None:
    if not np.isfinite([colours.green, colours.red, colours.near_infrared]).all():
        return None
    if _is_vegetation(colours, white):
        return VEGETATION
    if _is_water(colours, white):
        return WATER
    return BARE if _is_bare(colours, white) else None


def _is_vegetation(colours: _Colours, white: float) -> bool:
    blue, green, red, edge, near_infrared, shortwave = colours
    # Dyes and artificial turf are bright in the infrared too, but lack a leaf's other marks.
    unlike_a_leaf = (
        blue > 1.25 * green
        or red > 1.25 * green
        or edge < 0.6 * near_infrared
        or shortwave > near_infrared
    )
    return near_infrared >= max(3 * red, 0.08 * white) and not unlike_a_leaf


def _is_water(colours: _Colours, white: float) -> bool:
    _, green, _, _, near_infrared, shortwave = colours
    # Light from the shore can raise a very dark lake's near infrared above its green.
    if 0 < max(green, near_infrared) < 0.015 * white and shortwave <= 0.5 * green:
        return True
    return near_infrared < min(0.65 * green, 0.06 * white) and not shortwave > 0.5 * green


def _is_bare(colours: _Colours, white: float) -> bool:
    blue, green, red, _, near_infrared, shortwave = colours
    rises = 1.1 * green < red < 1.7 * green and 1.05 * red < near_infrared < 2.7 * red
    unlike_soil = blue > 0.9 * green or shortwave < 1.05 * near_infrared
    return rises and near_infrared >= 0.12 * white and not unlike_soil
