"""Smooth made-up spectra, and cubes and libraries built from them."""

import numpy as np
import xarray as xr

WAVELENGTHS = np.arange(400.0, 2401, 10)
_KNOTS = [400, 480, 550, 670, 700, 745, 860, 1250, 1450, 1650, 1950, 2200, 2400]
_PERCENT = {
    "leaf": [3, 4, 9, 4, 9, 42, 48, 44, 14, 26, 6, 13, 7],
    "loam": [6, 10, 15, 21, 22, 24, 28, 37, 35, 40, 34, 36, 31],
    "lake": [0.7, 1.0, 1.3, 0.6, 0.4, 0.2, 0.1, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05],
    "tar": [6, 6, 6, 6, 6, 6, 6, 6.5, 6.5, 7, 7, 7, 7],
    "tarp": [20, 35, 12, 8, 9, 14, 55, 50, 45, 30, 25, 15, 10],
}


def spectra_of(*names, wavelengths=WAVELENGTHS):
    """(band, name) reflectance."""
    return np.stack([np.interp(wavelengths, _KNOTS, _PERCENT[name]) / 100 for name in names], 1)


def mixed_pixels(*names, wavelengths=WAVELENGTHS, count=300):
    """(band, pixel) mixtures, many nearly pure, in uneven light."""
    random = np.random.default_rng(0)
    fractions = random.dirichlet(np.full(len(names), 0.2), count).T
    return spectra_of(*names, wavelengths=wavelengths) @ fractions * random.uniform(0.8, 1.2, count)


def as_radiance(reflectance, wavelengths=WAVELENGTHS):
    """Sunlight that fades towards the infrared, with the air's two best-known absorptions."""
    light = 9000 * np.exp(-(wavelengths - 400) / 700)
    for centre, width, depth in ((760, 6, 0.5), (940, 25, 0.7)):
        light *= 1 - depth * np.exp(-(((wavelengths - centre) / width) ** 2))
    return reflectance * light[:, None]


def cube_of(pixels, wavelengths=WAVELENGTHS):
    coords = {} if wavelengths is None else {"wavelength": ("band", wavelengths)}
    return xr.DataArray(pixels[:, None, :], dims=("band", "y", "x"), coords=coords)
