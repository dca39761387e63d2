"""Checks behind every reader, so that a file which no table knows is never misread in silence."""

import numpy as np
from numpy.typing import NDArray

from geo_cenmf.reading.scenes.calibration import Pixels, decoded, is_collection_2, usable
from geo_cenmf.reading.scenes.scene import RADIANCE, Scene
from geo_cenmf.spectra import pixel_checks
from geo_cenmf.spectra.units import guess_scale, looks_like_radiance

_FEWEST_BANDS = 4
_FAR_BELOW_ZERO = -0.03
_BANDS_LISTED = 6


def leave_out_odd_bands(scene: Scene, stored: Pixels) -> None:
    """Bands of class codes, and bands in another unit, such as a temperature."""
    if stored.shape[1] < pixel_checks.FEWEST_PIXELS or usable(scene, stored).sum() < _FEWEST_BANDS:
        return
    if scene.sensor is None or "usual order" in scene.sources.get("band_names", ""):
        bands = usable(scene, stored)
        coded = pixel_checks.coded_bands(stored[bands])
        _leave_out(scene, bands, coded, "only a few whole numbers, as class codes or flags do")
    outsized = pixel_checks.outsized_bands(decoded(scene, stored)[0])
    reason = "values far larger than the other bands, as a temperature or a height would"
    _leave_out(scene, usable(scene, stored), outsized, reason)


def _leave_out(scene: Scene, among: NDArray[np.bool_], odd: NDArray[np.bool_], holds: str) -> None:
    numbers = np.flatnonzero(among)[odd] + 1
    if not numbers.size:
        return
    scene.flag_bad("their values", np.isin(np.arange(scene.shape[0]) + 1, numbers))
    listed = ", ".join(map(str, numbers[:_BANDS_LISTED])) + ", …" * (numbers.size > _BANDS_LISTED)
    subject = f"Band {listed} is left out: it holds"
    if numbers.size > 1:
        subject = f"Bands {listed} are left out: they hold"
    scene.warnings.append(f"{subject} {holds}.")


def check_values(scene: Scene, stored: Pixels) -> None:
    """Warn of an offset that was left in, and of radiance that no metadata has owned up to."""
    values, centres = decoded(scene, stored)
    if scene.level == RADIANCE or len(values) < _FEWEST_BANDS or not values.size:
        return
    if looks_like_radiance(values, centres):
        if not scene.level:
            scene.warnings.append(
                "The spectra show the air's absorption dips, as radiance does; "
                "fractions are more accurate from the surface reflectance product."
            )
    elif (offset := _offset_removed_twice(scene, values)) is not None:
        scene.warnings.append(
            f"With the offset {offset:g} from {scene.sources['offset']}, much of the scene is well "
            "below zero, so the offset seems to have been removed already; if so, give --offset 0."
        )
    elif scene.sources.get("offset") != "--offset" or scene.facts.get("offset", [0])[0] > 0:
        _check_offset(scene, values, centres)


def _offset_removed_twice(scene: Scene, values: Pixels) -> float | None:
    """Some catalogues remove Sentinel-2's offset from the pixels, and go on declaring it."""
    offset = float(np.median(scene.facts.get("offset", 0)))
    is_too_dark = (np.sort(values, axis=0)[1] < _FAR_BELOW_ZERO).mean() > 0.1
    return offset if offset < _FAR_BELOW_ZERO and is_too_dark else None


def _check_offset(scene: Scene, values: Pixels, centres: Pixels | None) -> None:
    if is_collection_2(values) and pixel_checks.offset_left_in(values * 2.75e-5, centres) == 0.2:
        scene.warnings.append(
            f"No value is below about {pixel_checks.darkest(values):.0f}, as in Landsat "
            "Collection 2 with its offset left in; if so, give --sensor (such as landsat8), "
            "or --scale 0.0000275 --offset -0.2."
        )
    elif (divisor := guess_scale(values, None)) and (
        offset := pixel_checks.offset_left_in(values / divisor, centres)
    ):
        scale = f"--scale {1 / divisor:g} " if divisor > 1 else ""
        usual = "Sentinel-2 since 2022" if offset == 0.1 else "Landsat Collection 2"
        scene.warnings.append(
            f"Nothing in the scene is darker than {pixel_checks.darkest(values / divisor):.2f}, "
            f"not even plants or water, so an offset seems to be left in, as in {usual}; "
            f"if so, give {scale}--offset {-offset:g}."
        )


def check_level(scene: Scene) -> None:
    if scene.level:
        what = "radiance" if scene.level == RADIANCE else "top-of-atmosphere reflectance"
        scene.warnings.append(
            f"The scene is {what}, not surface reflectance, going by {scene.sources['level']}; "
            "to compare it with libraries or other dates, use the Level-2 product."
        )
