"""Reflectance spectra modelled from a smooth continuum and Gaussian absorptions.

They look like the real materials, but none was measured. Wavelengths are in nanometres.
"""

from collections.abc import Callable

import numpy as np

from geo_cenmf.arrays import Array

WAVELENGTHS_NM = np.arange(400.0, 2501.0, 20.0)


def bump(nm: Array, centre: float, width: float) -> Array:
    return np.exp(-0.5 * ((nm - centre) / width) ** 2)


def _rise(nm: Array, centre: float, width: float) -> Array:
    return 0.5 + 0.5 * np.tanh((nm - centre) / width)


def _absorbed(nm: Array, *features: tuple[float, float, float]) -> Array:
    """The light left by absorptions given as (centre, width, optical depth)."""
    return np.exp(-sum(depth * bump(nm, centre, width) for centre, width, depth in features))


def vegetation(nm: Array) -> Array:
    """A green peak, the red edge, and leaf water beyond it."""
    visible = 0.032 + 0.055 * bump(nm, 552, 32) + 0.01 * bump(nm, 615, 25)
    canopy = 0.47 - 0.17 * _rise(nm, 1400, 90) - 0.12 * _rise(nm, 1900, 70)
    leaf_water = _absorbed(
        nm, (970, 30, 0.07), (1195, 50, 0.14), (1450, 65, 0.9), (1940, 85, 1.5), (2520, 130, 1.3)
    )
    red_edge = _rise(nm, 722, 26)
    return visible * (1 - red_edge) + canopy * leaf_water * red_edge


def soil(nm: Array) -> Array:
    """Brown loam: iron oxide near 900 nm and clay at 2200 nm."""
    continuum = 0.05 + 0.1 * _rise(nm, 560, 90) + 0.27 * _rise(nm, 1000, 520)
    return continuum * _absorbed(
        nm, (900, 90, 0.05), (1415, 30, 0.1), (1920, 50, 0.2), (2205, 28, 0.16), (2600, 220, 0.3)
    )


def water(nm: Array) -> Array:
    """Slightly turbid: blue-green, and nearly black in the infrared."""
    return 0.006 + 0.04 * (1 - _rise(nm, 650, 130)) + 0.028 * bump(nm, 510, 65)


def roof(nm: Array) -> Array:
    """Pale painted sheet: bright in the visible, with the binder's absorptions in the infrared."""
    continuum = 0.17 + 0.19 * _rise(nm, 390, 60) - 0.13 * _rise(nm, 1300, 800)
    return continuum * _absorbed(nm, (1020, 130, 0.14), (1700, 35, 0.12), (2300, 55, 0.25))


def brick(nm: Array) -> Array:
    """Fired clay: the steep red slope and the near-infrared band of haematite."""
    continuum = 0.06 + 0.26 * _rise(nm, 590, 40) + 0.2 * _rise(nm, 1100, 200)
    return continuum * _absorbed(nm, (870, 80, 0.2), (1920, 45, 0.06))


def straw(nm: Array) -> Array:
    """Dry plant matter: lignin and cellulose at 1730, 2100 and 2300 nm."""
    continuum = 0.04 + 0.52 * _rise(nm, 660, 230) - 0.2 * _rise(nm, 1800, 550)
    return continuum * _absorbed(
        nm, (1470, 70, 0.25), (1730, 35, 0.08), (1930, 45, 0.3), (2100, 60, 0.35), (2310, 50, 0.25)
    )


MODELLED: dict[str, Callable[[Array], Array]] = {
    model.__name__: model for model in (vegetation, soil, water, roof, brick, straw)
}
