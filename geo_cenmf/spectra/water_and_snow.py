"""Reflectance of water and of snow, modelled from how strongly water and ice absorb light.

Wavelengths are in nanometres, and absorption and backscattering in 1/m. The absorption tables are
rounded to about the precision that a 10 nm band needs.
"""

import numpy as np

from geo_cenmf.arrays import Array

# fmt: off
_WATER_ABSORPTION = {
    400: 0.007, 450: 0.009, 500: 0.02, 520: 0.041, 550: 0.057, 580: 0.09, 600: 0.22, 650: 0.34,
    680: 0.47, 700: 0.62, 720: 1.2, 740: 2.4, 760: 2.6, 780: 2.4, 810: 2.0, 830: 3.0, 850: 4.2,
    900: 6.4, 930: 13, 970: 46, 1000: 40, 1070: 14, 1130: 30, 1150: 90, 1200: 125, 1270: 110,
    1350: 330, 1450: 3000, 1650: 550, 1800: 850, 1930: 12000, 2200: 1900, 2500: 9000,
}
_ICE_ABSORPTION = {
    400: 0.001, 500: 0.015, 600: 0.12, 700: 0.52, 800: 2.1, 850: 2.7, 900: 5.9, 950: 8, 1000: 20,
    1030: 28, 1100: 20, 1150: 25, 1200: 70, 1260: 130, 1320: 125, 1400: 180, 1440: 1000,
    1500: 4600, 1550: 3500, 1600: 2200, 1700: 1400, 1800: 980, 1850: 800, 1900: 2500, 1950: 7500,
    2000: 10300, 2050: 8800, 2100: 4900, 2200: 1450, 2250: 1130, 2300: 1800, 2400: 3000, 2500: 3800,
}
# fmt: on


def water_spectra(wavelengths_nm: Array, count: int, rng: np.random.Generator) -> Array:
    """Spectra (band, count) of clear, green, peaty and muddy water.

    The water body reflects in proportion to backscattering / (absorption + backscattering). Sky
    and sun glint add a faint slope on top.
    """
    nm = wavelengths_nm[:, None]
    sediment = _log_uniform(rng, 0.3, 150, count)  # g/m³
    chlorophyll = _log_uniform(rng, 0.2, 40, count)  # mg/m³
    dissolved = _log_uniform(rng, 0.03, 3, count)  # its absorption at 440 nm
    pigments = np.exp(-0.5 * ((nm - 440) / 55) ** 2) + 0.55 * np.exp(-0.5 * ((nm - 675) / 14) ** 2)
    absorption = (
        _absorption(_WATER_ABSORPTION, nm)
        + 0.05 * chlorophyll**0.7 * pigments
        + dissolved * np.exp(-0.015 * (nm - 440))
        + 0.04 * sediment * np.exp(-0.011 * (nm - 440))
    )
    backscattering = 0.0011 * (nm / 500) ** -4.3 + 0.01 * sediment * (nm / 550) ** -0.7
    share = backscattering / (absorption + backscattering)
    glint = _log_uniform(rng, 0.002, 0.04, count) * (nm / 550) ** -rng.uniform(0, 1.5, count)
    return share * (0.15 + 0.2 * share) + glint


def snow_spectra(wavelengths_nm: Array, count: int, rng: np.random.Generator) -> Array:
    """Spectra (band, count) from fresh snow to old, dusty snow.

    A deep pack reflects exp(−√(absorption × path)), where the path is about 16 grain diameters.
    """
    nm = wavelengths_nm[:, None]
    path = 16 * _log_uniform(rng, 1e-4, 3e-3, count)
    dust = _log_uniform(rng, 0.02, 8, count) * (nm / 500) ** -rng.uniform(1, 4, count)
    pack = np.exp(-np.sqrt((_absorption(_ICE_ABSORPTION, nm) + dust) * path))
    return rng.uniform(0.85, 1.05, count) * pack + 0.005


def _absorption(table: dict[int, float], wavelengths_nm: Array) -> Array:
    return np.exp(np.interp(wavelengths_nm, list(table), np.log(list(table.values()))))


def _log_uniform(rng: np.random.Generator, low: float, high: float, count: int) -> Array:
    return np.exp(rng.uniform(np.log(low), np.log(high), count))
