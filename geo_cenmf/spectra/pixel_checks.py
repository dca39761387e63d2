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
        order = np.argsort(wavelengths_nm)
        pixels, wavelengths_nm = pixels[order], wavelengths_nm[order]
        green, red = (
            pixels[(wavelengths_nm >= low) & (wavelengths_nm <= high)]
            for low, high in ((535, 575), (625, 685))
        )
        if len(green) and len(red):
            return _dips(green.mean(axis=0), red.mean(axis=0)) & _is_steep(pixels)
    # Without wavelengths, the bands are taken to run from blue to infrared.
    binned = np.array([part.mean(axis=0) for part in np.array_split(pixels, min(len(pixels), 48))])
    visible = binned[1 : max(4, len(binned) // 4)]
    greenest = np.maximum.accumulate(visible)
    return (_dips(greenest, visible) & (greenest < 2 * _DARK)).any(axis=0) & _is_steep(pixels)


def _dips(green: Array, red: Array) -> NDArray[np.bool_]:
    return (red < _DARK) & (red < green - _DIP)


def _is_steep(pixels: Array) -> NDArray[np.bool_]:
    """Unlike grey rock and asphalt, plants rise steeply into the infrared and water falls."""
    third = max(1, len(pixels) // 3)
    visible = pixels[: max(2, third // 2)]
    infrared = pixels[third if len(pixels) > _MULTISPECTRAL_BANDS else -third :].mean(axis=0)
    plants = pixels.max(axis=0) > 4 * np.maximum(visible.mean(axis=0), _DARK / 2)
    water = (infrared < 0.02) & (visible.max(axis=0) > 2 * np.maximum(infrared, 0) + 0.015)
    return plants | water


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
