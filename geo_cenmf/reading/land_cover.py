"""Spectra of the standard land-cover classes.

Vegetation, soil and built surfaces come from the earthlib package (Christopher Anderson, MIT
licence), whose data files are read in place: importing it would load pandas and more. Water and
snow are modelled.
"""

import csv
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.spectra.resample import resample
from geo_cenmf.spectra.water_and_snow import snow_spectra, water_spectra

CLASSES = ("green vegetation", "dry vegetation", "soil", "built", "water", "snow")

# earthlib leaves out the bands in which the air is opaque.
_WAVELENGTHS_NM = np.r_[400:1351:10, 1460:1791:10, 1960:2451:10].astype(float)
_MOST_DRY_IN_GREEN = 0.3
_MOST_UNSHADING = 1.4
_MOST_BLEACHING, _MOST_DUST = 1.4, 0.35


def land_cover_spectra(wavelengths_nm: Array, fwhm_nm: Array | None) -> tuple[Array, Array]:
    """Reflectance (band, spectrum), NaN where it does not reach, and each one's class number."""
    classes = _spectra_by_class()
    spectra = resample(np.hstack(classes), _WAVELENGTHS_NM, wavelengths_nm, None, fwhm_nm)
    return spectra, np.repeat(np.arange(len(classes)), [each.shape[1] for each in classes])


@cache
def _spectra_by_class() -> list[Array]:
    spectra, materials = _earthlib()
    rng = np.random.default_rng(0)

    def some(count: int, *names: str) -> Array:
        return spectra[:, rng.permutation(np.flatnonzero(np.isin(materials, names)))[:count]]

    # Dry grass is far commoner on the ground than in the library, and bark far rarer. The wood
    # is left out: it is weathered timber, which looks like a burn scar.
    dry = np.hstack([some(14, "bark"), some(40, "litter"), np.tile(some(10, "npv"), 3)])
    # The canopies are simulated from leaves alone. Real ones hold twigs and dead leaves too.
    dead = rng.uniform(0, _MOST_DRY_IN_GREEN, 120)
    green = (1 - dead) * some(120, "canopy") + dead * rng.choice(dry, 120, axis=1)
    soil = np.hstack([some(160, "soil"), some(12, "sand", "dirt")])
    built = np.hstack(
        [
            some(55, "comp_shingle", "concrete_tile"),
            some(28, "metal", "paint"),
            some(45, "asphalt", "road", "parking_lot"),
            some(30, "sidewalk", "driveway", "bridge"),
            some(18, "tile") * rng.uniform(0.6, 1, 18),
        ]
    )
    built = _weathered(built, soil, rng)
    water, snow = water_spectra(_WAVELENGTHS_NM, 50, rng), snow_spectra(_WAVELENGTHS_NM, 20, rng)
    # Field spectra hold their own shadows, and the simulation adds shade again.
    dry = dry * rng.uniform(1, _MOST_UNSHADING, dry.shape[1])
    return [green, dry, soil, built, water, snow]


def _weathered(built: Array, soil: Array, rng: np.random.Generator) -> Array:
    """Roofs and roads as they are elsewhere than in one clean town: bleached, and dusty."""
    count = built.shape[1]
    built = built * np.where(built.mean(axis=0) < 0.3, rng.uniform(1, _MOST_BLEACHING, count), 1)
    dust = rng.choice(soil, count, axis=1) * built.mean(axis=0) / soil.mean()
    return built + rng.uniform(0, _MOST_DUST, count) * (dust - built)


def _earthlib() -> tuple[Array, Array]:
    """earthlib's spectra (band, spectrum) that have no gap, and the material of each."""
    package = find_spec("earthlib")
    if package is None or package.origin is None:
        raise GeoCenmfError(
            "Land cover needs the spectra of the earthlib package; run `pip install earthlib`, or "
            "on Python 3.10 `pip install --no-deps earthlib==0.3.2`."
        )
    folder = Path(package.origin).parent / "data"
    try:
        with (folder / "spectra.csv").open(encoding="utf-8", newline="") as file:
            materials = np.array([row["LEVEL_3"] for row in csv.DictReader(file)])
        values = np.fromfile(folder / "spectra.sli", "<f4")
        spectra = values.reshape(len(materials), len(_WAVELENGTHS_NM)).T
    except (OSError, KeyError, ValueError):
        raise GeoCenmfError(
            f"The spectra in {folder} are not those of earthlib 1.1; run "
            "`pip install --force-reinstall earthlib==1.1.0`."
        ) from None
    whole = (spectra > 0).all(axis=0)
    return spectra[:, whole], materials[whole]
