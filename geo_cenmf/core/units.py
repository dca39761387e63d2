"""Whether spectra are reflectance from 0 to 1, percent or times 10000, when nothing says so.

The units lie a factor of 100 apart and nearly all materials reflect between 1.5% and 150%, so the
size of the values settles most cases. Water is the exception, and is known by its shape. Where a
scene has pixels shaped like the spectra, their brightness has the last word.
"""

import numpy as np

from geo_cenmf.core.problem import Array
from geo_cenmf.core.resample import mean_between

UNIT_NAMES = {1.0: "reflectance from 0 to 1", 100.0: "percent", 10_000.0: "reflectance × 10000"}
BRIGHTEST = 1.5
_BRIGHTEST_WATER = 0.3
_DARKEST_LAND_SCENE = 0.1
_ALIKE_RADIANS = 0.15
_ALIKE_BRIGHTNESS = 4.0  # sun, shade and weathering explain this factor, but not ten
_PIXELS_COMPARED, _SPECTRA_COMPARED = 2000, 200


def level(spectra: Array) -> float:
    """How bright the brightest of these spectra are, untouched by noisy bands or a rare glint."""
    levels = _levels(spectra)
    return float(np.quantile(levels, 0.99, method="higher")) if levels.size else 0.0


def guess_scale(spectra: Array, wavelengths_nm: Array | None) -> float | None:
    """What to divide by for reflectance (1, 100 or 10000), or None if the values are too large.

    >>> guess_scale(np.array([[4.0], [48.0]]), None), guess_scale(np.array([[4800.0]]), None)
    (100.0, 10000.0)
    """
    size = level(spectra)
    ceiling = _BRIGHTEST_WATER if is_all_water(spectra, wavelengths_nm) else BRIGHTEST
    return next((scale for scale in UNIT_NAMES if size <= ceiling * scale), None)


def is_all_water(spectra: Array, wavelengths_nm: Array | None) -> bool:
    """Whether even the brightest spectra lose half their light from green to near infrared."""
    if wavelengths_nm is None:
        return False
    levels = _levels(spectra)
    bright = spectra[:, levels >= level(spectra) / 2]
    green = mean_between(bright, wavelengths_nm, 500, 600)
    near_infrared = mean_between(bright, wavelengths_nm, 775, 900)
    # Glacier ice falls that steeply too, but stays bright for longer than water does.
    red_edge = mean_between(bright, wavelengths_nm, 735, 755)
    return bool(bright.size and np.all((near_infrared < green / 2) & ~(red_edge > 0.6 * green)))


def looks_like_radiance(spectra: Array, wavelengths_nm: Array | None) -> bool:
    """Whether most spectra still show the air's oxygen (760 nm) and water vapour (940 nm) dips."""
    if wavelengths_nm is None:
        return False
    oxygen = _dip(spectra, wavelengths_nm, (742, 754), (757, 767), (773, 787))
    vapour = _dip(spectra, wavelengths_nm, (860, 885), (930, 955), (990, 1050))
    if np.isnan(vapour):
        return oxygen < 0.8
    return vapour < 0.6 and not oxygen > 0.9


def factor_to_scene(
    spectra: Array, pixels: Array, wavelengths_nm: Array | None, scale: float | None
) -> float:
    """What to multiply spectra by to bring them into the units of pixels on the same bands.

    `scale` is what the spectra would be divided by for reflectance, if that is known. Raises
    ValueError, with the reason, where the units cannot be told.
    """
    if level(spectra) <= 0 or level(pixels) <= 0:
        return 1.0
    scene_scale = _scene_scale(pixels, wavelengths_nm)
    radiance = [looks_like_radiance(values, wavelengths_nm) for values in (spectra, pixels)]
    if scale == scene_scale == 1 and radiance[0] == radiance[1]:
        return 1.0

    expected = None if scale is None or scene_scale is None else scene_scale / scale
    ranges = _brightness_of_lookalikes(spectra, pixels)
    for factor in (expected, 1.0):
        if factor is not None and _misfit(ranges, factor) <= _ALIKE_BRIGHTNESS:
            return factor
    if radiance[0] != radiance[1]:
        odd_one = "the scene looks" if radiance[1] else "the spectra look"
        raise ValueError(f"only {odd_one} like radiance, with the atmosphere's absorption dips")
    if level(spectra) <= BRIGHTEST and level(pixels) <= BRIGHTEST and not ranges.size:
        return 1.0
    for factor in (1e-4, 1e-2, 1e2, 1e4):
        if not any(radiance) and _misfit(ranges, factor) <= 1.5:
            return factor
    if expected is None or _is_doubtful(spectra, pixels, wavelengths_nm, expected, ranges):
        if 0.2 <= level(spectra) / level(pixels) <= 5:
            return 1.0  # whatever these units are, both are in them
        raise ValueError(
            f"the spectra reach about {level(spectra):.4g} and the scene about "
            f"{level(pixels):.4g}, which is no known pair of units"
        )
    return expected


def _is_doubtful(
    spectra: Array, pixels: Array, wavelengths_nm: Array | None, factor: float, ranges: Array
) -> bool:
    """Whether a scale guessed from size alone could as well be another, such as 1000."""
    if looks_like_radiance(pixels, wavelengths_nm):
        return True
    scene_scale = _scene_scale(pixels, wavelengths_nm) or 1.0
    dark_land = level(pixels) < _DARKEST_LAND_SCENE * scene_scale
    if scene_scale > 1 and dark_land and not is_all_water(pixels, wavelengths_nm):
        return True
    dark_spectra = level(spectra) * factor < _DARKEST_LAND_SCENE * scene_scale
    outshone = bool(ranges.size) and np.median(ranges[:, 0]) > factor
    return bool(level(spectra) > BRIGHTEST and dark_spectra and outshone)


def _scene_scale(pixels: Array, wavelengths_nm: Array | None) -> float | None:
    scale = guess_scale(pixels, wavelengths_nm)
    if scale == 100 and np.nansum(pixels[:, :_PIXELS_COMPARED] % 1) == 0:
        return None  # nobody stores percent as whole numbers: these are counts, or very dark
    return scale


def _levels(spectra: Array) -> Array:
    """Each spectrum's upper quartile."""
    counts = np.isfinite(spectra).sum(axis=0)
    if not counts.any():
        return np.zeros(spectra.shape[1])
    ranks = np.ceil(0.75 * np.maximum(counts - 1, 0)).astype(int)
    return np.nan_to_num(np.sort(spectra, axis=0)[ranks, np.arange(len(ranks))])


def _dip(spectra: Array, wavelengths_nm: Array, *windows: tuple[float, float]) -> float:
    """The typical value in the middle window over that of the lower shoulder; NaN if unknown."""
    before, middle, after = (mean_between(spectra, wavelengths_nm, *window) for window in windows)
    shoulder = np.minimum(before, after)
    lit = np.isfinite(middle) & (shoulder > 0.1 * level(spectra))  # dark water is mostly noise
    return float(np.median(middle[lit] / shoulder[lit])) if lit.any() else np.nan


def _brightness_of_lookalikes(spectra: Array, pixels: Array) -> Array:
    """For each spectrum that some pixels resemble: how many times as bright they are, low, high."""
    pixels = pixels[:, :: max(1, pixels.shape[1] // _PIXELS_COMPARED)]
    ranges = []
    for spectrum in spectra.T[:: max(1, spectra.shape[1] // _SPECTRA_COMPARED)]:
        shared = np.isfinite(spectrum) & np.isfinite(pixels).all(axis=1)
        length = np.linalg.norm(spectrum[shared])
        if shared.sum() < 3 or length == 0:
            continue
        along = spectrum[shared] @ pixels[shared] / length
        lengths = np.maximum(np.linalg.norm(pixels[shared], axis=0), np.finfo(float).tiny)
        angles = np.arccos(np.clip(along / lengths, -1, 1))
        alike = angles <= min(angles.min() + _ALIKE_RADIANS / 3, _ALIKE_RADIANS)
        if alike.any():
            ranges.append(np.quantile(along[alike] / length, [0.1, 0.9]))
    return np.reshape(ranges, (-1, 2))


def _misfit(ranges: Array, factor: float) -> float:
    """How many times too bright or too dark this factor leaves the typical spectrum."""
    if not ranges.size:
        return np.inf
    return float(np.median(np.maximum(ranges[:, 0] / factor, factor / ranges[:, 1])))
