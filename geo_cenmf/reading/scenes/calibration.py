"""The scale and offset of a known sensor's scene, where the file declares none.

Exports keep a sensor's band names but lose its metadata, and the same names are used for counts,
for reflectance × 10000 and for reflectance, with and without the offset. The values tell which.
"""

import numpy as np
from numpy.typing import NDArray

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.scenes.scene import RADIANCE, Scene
from geo_cenmf.spectra.pixel_checks import darkest, offset_left_in
from geo_cenmf.spectra.sensors import COMMON_NAMES, LANDSAT_8, SENTINEL_2
from geo_cenmf.spectra.units import BRIGHTEST, guess_scale, level

Pixels = NDArray[np.float64]

_TEN_THOUSANDTH = 1e-4
# Collection 2 stores black as 7273. At × 10000, only cloud is this bright in its darkest band.
_COLLECTION_2_FLOOR = 6200
_LARGEST_BYTE = 255


def usable(scene: Scene, stored: Pixels) -> NDArray[np.bool_]:
    """The good bands that hold data in these pixels."""
    return scene.good_bands & np.isfinite(stored).all(axis=1) & stored.any(axis=1)


def decoded(scene: Scene, stored: Pixels) -> tuple[Pixels, Pixels | None]:
    """The usable bands of these pixels, with scale and offset applied, and their wavelengths."""
    scales = scene.facts.get("scale", np.ones(len(stored)))[:, None]
    offsets = scene.facts.get("offset", np.zeros(len(stored)))[:, None]
    bands, centres = usable(scene, stored), scene.facts.get("wavelengths_nm")
    return (stored * scales + offsets)[bands], None if centres is None else centres[bands]


def is_collection_2(values: Pixels) -> bool:
    """Whether values are stored as Landsat's Level-2 products store them."""
    return bool(values.size and np.median(values.min(axis=0)) > _COLLECTION_2_FLOOR)


def infer_scale(scene: Scene, stored: Pixels) -> None:
    values = stored[usable(scene, stored)]
    sensor = scene.sensor
    if sensor is None or "scale" in scene.sources or scene.level == RADIANCE:
        return
    if not values.size:
        scene.warnings.append(
            "The file declares no scale, and has no data in the places that were looked at, so its "
            "values are used as stored; give --scale and --offset if they are not reflectance."
        )
        return
    if level(values) <= BRIGHTEST:
        return
    may_be_landsat = sensor is COMMON_NAMES or sensor.scale != _TEN_THOUSANDTH
    if may_be_landsat and (scene.level or scene.reader.dtype.itemsize == 1):
        scene.learn_level("its values, which are the sensor's counts", RADIANCE)
    elif may_be_landsat and is_collection_2(values) and _is_satellite(scene):
        _set_scale(scene, LANDSAT_8.scale, "Landsat Collection 2 stores it")
    elif _is_satellite(scene) and values.max() > _LARGEST_BYTE and guess_scale(values, None):
        _set_scale(scene, _TEN_THOUSANDTH, "reflectance × 10000")
    elif _is_satellite(scene):
        scene.warnings.append(
            f"The file declares no scale, and values of about {level(values):.0f} are none of "
            "its sensor's usual units, so they are used as stored; give --scale."
        )


def _is_satellite(scene: Scene) -> bool:
    """Bands named by colour may be a camera's counts, unless they reach the short-wave infrared."""
    centres = scene.facts.get("wavelengths_nm", np.zeros(scene.shape[0]))
    return scene.sensor is not COMMON_NAMES or bool((centres[scene.good_bands] > 1500).any())


def _set_scale(scene: Scene, scale: float, how: str) -> None:
    scene.learn(f"the size of the values ({how})", scale=scale)
    scene.notes.append(
        f"The file declares no scale; {scale:g} was used, judging by its values ({how}). "
        "--scale sets another."
    )


def require_scale(scene: Scene, stored: Pixels) -> None:
    """An offset in reflectance means nothing until the values are reflectance too."""
    values = stored[usable(scene, stored)]
    if "scale" in scene.sources or not values.size or level(values) <= BRIGHTEST:
        return
    raise GeoCenmfError(
        f"The offset is in reflectance, but the values reach {level(values):.0f} and the file "
        "declares no scale; give --scale too, such as 0.0001."
    )


def infer_offset(scene: Scene, stored: Pixels) -> None:
    sensor = scene.sensor
    if "offset" in scene.sources or scene.level == RADIANCE:
        return
    scales = scene.facts.get("scale", np.ones(scene.shape[0]))[scene.good_bands]
    if np.allclose(scales, LANDSAT_8.scale, atol=0):
        _set_offset(scene, LANDSAT_8.offset, "it goes with Landsat's scale")
        return
    values, centres = decoded(scene, stored)
    if sensor is None or not values.size:
        return
    found = offset_left_in(values, centres)
    is_unnamed = sensor is COMMON_NAMES and _is_satellite(scene)
    may_be_sentinel_2 = sensor is SENTINEL_2 or is_unnamed
    if found and (-found == sensor.offset or is_unnamed):
        _set_offset(
            scene, -found, f"even plants and water are no darker than {darkest(values):.2f}"
        )
    elif may_be_sentinel_2 and 0.09 < darkest(values) < 1 and not _from_earth_engine(scene):
        scene.notes.append(
            "Sentinel-2 products have an offset since 2022, which some services remove; "
            "this file does not say, so none was used (--offset -0.1 removes it)."
        )


def _from_earth_engine(scene: Scene) -> bool:
    """It writes B2 where others write B02, and its harmonised collection has no offset."""
    return any(name[:2] == "B2" for name in scene.band_names or ())


def _set_offset(scene: Scene, offset: float, why: str) -> None:
    scene.learn(f"inferred: {why}", offset=offset)
    scene.notes.append(
        f"The file declares no offset; {offset:g} was used, because {why}. --offset 0 undoes this."
    )
