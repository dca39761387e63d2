"""What a sample of pixels shows of a file: its offset, its scale, and bands that are not spectra.

Pixels are (bands, pixels), without missing values.
"""

import numpy as np
from numpy.typing import NDArray

from geo_cenmf.arrays import Array
from geo_cenmf.spectra.resample import mean_between
from geo_cenmf.spectra.units import level

FEWEST_PIXELS = 50
# For each offset in use, where the darkest values lie while it is left in. Reflectance may be
# slightly negative, and a scene without water or shade has nothing quite black.
_FLOORS = {0.1: (0.08, 0.14), 0.2: (0.15, 0.24)}
_DARK_SHARE = 0.002
_DARK = 0.07  # leaves and water reflect less red light than this
_WINDOWS_NM = ((535, 575), (625, 685), (750, 900))  # green, red and near infrared
_DIP = 0.004
_GREEN_PEAK = (0.009, 0.02)  # the least, in a clear scene and in one that is mostly cloud
_FAR_ABOVE_RED = 0.015  # leaves reflect at least this much more at 2200 nm than in the red
_PALE_RED = 0.045  # the greenest leaves of a scene reflect less, unless they are sparse
_FLAT = 0.75  # the darkest over the median near infrared, which shade and soil keep lower
_ODD_RATIO = 20
_MOST_CODES = 32
_MULTISPECTRAL_BANDS = 30
# Collection 2 stores black as 7273. At × 10000, only cloud is this bright in its darkest band.
_COLLECTION_2_FLOOR = 6200
_FAR_BELOW_ZERO = -0.025  # noise does not take two bands of one pixel this far
_ONE_COUNT = 1.5e-4  # at × 10000, where 0 is often kept for nodata
# The typical near-infrared reflectance of plants and soil, and its limits over a whole scene.
_USUAL_NIR, _LIKELY_NIR = 0.3, (0.12, 0.65)
_DARKEST_NIR, _BRIGHTEST_PLANTS, _BRIGHTEST_SOIL = 0.06, 0.8, 0.9
_NIR_NM, _SWIR_NM = (750, 900), (1550, 1750)
_POSSIBLE_LEVELS = (5e-4, 3.0)  # from clear water per steradian to sunlit slopes of snow


def darkest(pixels: Array) -> float:
    """The lowest value in any band, but for a few stray pixels."""
    return float(np.quantile(pixels.min(axis=0), _DARK_SHARE))


def offset_left_in(
    reflectance: Array, wavelengths_nm: Array | None, is_cloudy: bool = False
) -> float | None:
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
            if dark.sum() < max(5, _DARK_SHARE * dark.size):
                return None
            return (
                None
                if _is_veiled(reflectance - offset, dark, wavelengths_nm, is_cloudy)
                else offset
            )
    return None


def _is_veiled(
    pixels: Array, dark: NDArray[np.bool_], wavelengths_nm: Array | None, is_cloudy: bool
) -> bool:
    """Whether it is thin cloud that lifts the leaves, and not an offset, which is now removed.

    Cloud adds the most to blue and the least to 2200 nm. It is uneven, or else flattens contrast.
    """
    if wavelengths_nm is None:
        return False
    windows = ((450, 510), *_WINDOWS_NM, (2080, 2300))
    blue, green, red, infrared, far = (mean_between(pixels, wavelengths_nm, *nm) for nm in windows)
    leaves = dark & (infrared > green)
    if 2 * leaves.sum() <= dark.sum():
        return False
    is_flat = np.quantile(infrared, 0.01) > _FLAT * np.median(infrared)
    return bool(
        np.median((green - blue)[leaves]) < _GREEN_PEAK[is_cloudy]
        or np.median((far - red)[leaves]) < _FAR_ABOVE_RED
        or np.quantile(red[infrared > green], 0.01) < _FAR_BELOW_ZERO
        or (is_flat and np.quantile(red[leaves], 0.1) > _PALE_RED)
    )


def is_collection_2(stored: Array) -> bool:
    """Whether values are stored as Landsat's Level-2 products store them."""
    return bool(stored.size and np.median(stored.min(axis=0)) > _COLLECTION_2_FLOOR)


def offset_taken_twice(reflectance: Array, wavelengths_nm: Array | None) -> float | None:
    """The offset, 0.1 or 0.2, by which all values seem too low.

    A correction may leave water and shade below zero, but then the plants in the sun are sound.
    """
    if len(reflectance) < 4 or reflectance.shape[1] < FEWEST_PIXELS:
        return None
    ranked = np.sort(reflectance, axis=0)
    # A spectrometer has a few bands of noise in every pixel.
    negative = ranked[max(1, len(ranked) // 16)] < _FAR_BELOW_ZERO
    lit = negative & (ranked[-1 - len(ranked) // 16] > 0.1)
    if negative.mean() < 0.1 and lit.mean() < 0.01:
        return None
    sound = _plants_or_water(reflectance, wavelengths_nm) & ~negative
    if sound.sum() > max(lit.sum() / 2, _DARK_SHARE * sound.size):
        return None
    floor = np.quantile(ranked[max(1, len(ranked) // 16)][negative], 0.05)
    return next((offset for offset in _FLOORS if floor > -offset - 0.02), None)


def is_cut_off_at_zero(reflectance: Array, wavelengths_nm: Array | None) -> bool:
    """Whether sunlit ground is black in all visible light, as unsigned numbers cannot go lower."""
    if wavelengths_nm is None or reflectance.shape[1] < FEWEST_PIXELS:
        return False
    green, red, infrared = (mean_between(reflectance, wavelengths_nm, *nm) for nm in _WINDOWS_NM)
    is_black = np.maximum(abs(green), abs(red)) < _ONE_COUNT
    return bool((is_black & (infrared > 0.1)).mean() > 0.1)


def implausible_level(
    reflectance: Array, wavelengths_nm: Array | None, may_be_too_dark: bool
) -> str | None:
    """What is too bright or too dark to be reflectance, in words.

    Snow and cloud may pass 1, and water may be black. Plants and soil, which are known by their
    shape whatever the scale, are neither.
    """
    if reflectance.shape[1] < FEWEST_PIXELS:
        return None
    size = level(reflectance)
    for what, rise, window, brightest in (
        ("plants would reflect {:.2g} of the near infrared", 4, _NIR_NM, _BRIGHTEST_PLANTS),
        ("the ground would reflect {:.2g} of the near infrared", 1.5, _NIR_NM, _BRIGHTEST_SOIL),
        ("the ground would reflect {:.2g} at 1600 nm", 1.5, _SWIR_NM, _BRIGHTEST_SOIL),
    ):
        typical = typical_ground(reflectance, wavelengths_nm, rise, window)
        is_dark = may_be_too_dark and window == _NIR_NM and max(typical, size / 2) < _DARKEST_NIR
        if typical > brightest or is_dark:
            return what.format(typical)
    if size > _POSSIBLE_LEVELS[1] or (may_be_too_dark and 0 < size < _POSSIBLE_LEVELS[0]):
        return f"reflectance would reach about {size:.2g}"
    return None


def plausible_divisors(stored: Array, wavelengths_nm: Array | None, usual: list[int]) -> list[int]:
    """Those that give the ground a likely brightness, the likeliest first."""
    typical, (low, high) = typical_ground(stored, wavelengths_nm), _LIKELY_NIR
    if np.isnan(typical):  # there may be snow, and the brightest pixels lie above the typical
        typical, high = 0.75 * level(stored), 1.0
    likely = [each for each in usual if low <= typical / each <= high]
    return sorted(likely, key=lambda each: abs(np.log(typical / each / _USUAL_NIR)))


def typical_ground(
    pixels: Array,
    wavelengths_nm: Array | None,
    rise: float = 1.5,
    window_nm: tuple[int, int] = _NIR_NM,
) -> float:
    """The median in a window of the pixels whose near infrared is `rise` times their visible.

    These are plants and soil, and never cloud, snow or water. NaN if there are few.
    """
    if wavelengths_nm is None:
        return np.nan
    visible, infrared, values = (
        mean_between(pixels, wavelengths_nm, *nm) for nm in ((450, 685), _NIR_NM, window_nm)
    )
    ground = (visible > 0) & (infrared > rise * visible)
    return float(np.median(values[ground])) if ground.mean() > 0.1 else np.nan


def white_share(reflectance: Array, wavelengths_nm: Array | None) -> float:
    """The share of pixels that are bright and white, and unlike snow stay so at 1600 nm."""
    if wavelengths_nm is None or not reflectance.size:
        return 0.0
    blue, red, far = (
        mean_between(reflectance, wavelengths_nm, *nm) for nm in ((440, 520), (620, 690), _SWIR_NM)
    )
    return float(((blue > 0.3) & (red < 1.2 * blue) & ~(far < 0.45 * blue)).mean())


def cloud_rather_than_snow(pixels: Array, wavelengths_nm: Array) -> NDArray[np.bool_]:
    """The pixels that are about as bright at 1600 nm as in the green, in any unit.

    Fmask calls nothing snow whose NDSI is below 0.15 (Zhu and Woodcock 2012, eq. 20), which is a
    ratio above 0.74. Plants and soil lie well above 1.2.
    """
    green, far = (mean_between(pixels, wavelengths_nm, *nm) for nm in (_WINDOWS_NM[0], _SWIR_NM))
    return (far > 0.74 * green) & (far < 1.2 * green)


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
