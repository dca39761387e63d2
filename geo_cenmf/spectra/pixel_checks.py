"""What a sample of pixels shows about a file: an offset left in, and bands that are not spectra.

Pixels are (bands, pixels), without missing values.
"""

import numpy as np
from numpy.typing import NDArray

from geo_cenmf.arrays import Array

FEWEST_PIXELS = 50
# For each offset in use, where the darkest values lie while it is left in. Reflectance may be
# slightly negative, and a scene without water or shade has nothing quite black.
_FLOORS = {0.1: (0.08, 0.14), 0.2: (0.15, 0.24)}
_DARK_SHARE = 0.002
_DARK = 0.07  # leaves and water reflect less red light than this
_WINDOWS_NM = ((535, 575), (625, 685), (750, 900))  # green, red and near infrared
_DIP = 0.004
_ODD_RATIO = 20
_MOST_CODES = 32
_MULTISPECTRAL_BANDS = 30


def darkest(pixels: Array) -> float:
    """The lowest value in any band, but for a few stray pixels."""
    return float(np.quantile(pixels.min(axis=0), _DARK_SHARE))


def offset_left_in(reflectance: Array, wavelengths_nm: Array | None) -> float | None:
    """The offset, 0.1 or 0.2, by which all values seem too high.

    A desert has nothing dark either. The sign is that nothing is dark although there are plants or
    water, which are known by their shape: they are darker in red light than in green.
    """
    if len(reflectance) < 4 or reflectance.shape[1] < FEWEST_PIXELS:
        return None
    floor = darkest(reflectance)
    for offset, (low, high) in _FLOORS.items():
        if low <= floor <= high:
            dark = _plants_or_water(reflectance - offset, wavelengths_nm)
            return offset if dark.sum() >= max(5, _DARK_SHARE * dark.size) else None
    return None


def _plants_or_water(pixels: Array, wavelengths_nm: Array | None) -> NDArray[np.bool_]:
    if wavelengths_nm is not None:
        windows = [(wavelengths_nm >= low) & (wavelengths_nm <= high) for low, high in _WINDOWS_NM]
        if all(window.any() for window in windows):
            green, red, infrared = (pixels[window].mean(axis=0) for window in windows)
            return _have_shape(green, red, infrared, pixels[wavelengths_nm > 750].max(axis=0))
        pixels = pixels[np.argsort(wavelengths_nm)]
    # Without wavelengths the bands are taken to rise from blue, and red is sought among the first.
    bands = np.array([part.mean(axis=0) for part in np.array_split(pixels, min(len(pixels), 48))])
    found = np.zeros(pixels.shape[1], bool)
    for red in range(2, min(len(bands) - 1, max(4, len(bands) // 4))):
        beyond = bands[red + 1 :]
        infrared = beyond[: max(1, min(len(beyond) - 2, 3))].max(axis=0)
        green = bands[max(1, red - 2) : red].max(axis=0)
        found |= _have_shape(green, bands[red], infrared, beyond[len(beyond) // 4 :].max(axis=0))
    return found


def _have_shape(green: Array, red: Array, infrared: Array, brightest: Array) -> NDArray[np.bool_]:
    """Unlike green and grey rocks, leaves leap at the red edge, and water is black beyond it.

    `brightest` is the highest value anywhere in the infrared.
    """
    leaves = (infrared > 3 * np.maximum(green, _DARK / 2)) & (infrared > 0.8 * brightest)
    water = (brightest < 0.03) & (green > np.maximum(brightest, 0) + 0.02)
    return (red < _DARK) & (red < green - _DIP) & (red > -0.01) & (leaves | water)


def outsized_bands(pixels: Array) -> NDArray[np.bool_]:
    """The few bands, if any, whose values are many times those of the brightest other band."""
    sizes = np.quantile(np.abs(pixels), 0.75, axis=1)
    ranked = np.sort(sizes)[::-1]
    for count in range(len(sizes) // 3, 0, -1):
        if ranked[count] > 0 and ranked[count - 1] >= _ODD_RATIO * ranked[count]:
            return sizes > ranked[count]
    return np.zeros(len(sizes), bool)


def coded_bands(stored: Array) -> NDArray[np.bool_]:
    """The few bands, if any, that hold a handful of whole numbers among bands of measurements."""
    distinct = (np.diff(np.sort(stored, axis=1), axis=1) != 0).sum(axis=1) + 1
    whole = (stored == np.round(stored)).all(axis=1)
    few = whole & (distinct <= _MOST_CODES) & (_ODD_RATIO * distinct <= np.median(distinct))
    if len(stored) > _MULTISPECTRAL_BANDS:
        # A spectrometer's bands are nearly empty where the air absorbs; codes come at the end.
        few &= (distinct > 1) & (stored.min(axis=1) >= 0)
        few &= np.logical_and.accumulate((few | (distinct == 1))[::-1])[::-1]
    return few & stored.any(axis=1)
