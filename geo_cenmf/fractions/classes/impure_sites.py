"""Allow for labelled sites that are not pure.

At 30 m a site labelled "tree" also holds some road or lawn. If the scene has pixels that are
plainly more like a class than its sites are, the sites are moved that far away from the mean pixel.
"""

from dataclasses import replace

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.fractions.classes.class_library import ClassLibrary, group_means
from geo_cenmf.fractions.classes.pixel_space import PixelSpace, describe
from geo_cenmf.fractions.classes.prior import Prior
from geo_cenmf.fractions.classes.simulation import (
    Nuisances,
    Simulator,
    draw_mixtures,
    fractions_by_group,
)

_SIMULATED = 10_000
_PUREST = 0.99  # quantile of the scene
_FURTHEST = 1.0  # times a class's distance from the mean pixel


def purified_sites(library: ClassLibrary, pixels: Array, rng: np.random.Generator) -> ClassLibrary:
    """The library of sites, as they would be if they were as pure as the scene's purest pixels."""
    space = PixelSpace.of(library)
    scoring = _linear_scores(library, space, rng)
    scene, sites = (scoring @ describe(space.coordinates(x)) for x in (pixels, library.spectra))
    centres = group_means(sites, library.classes).diagonal()
    beyond = np.quantile(scene, _PUREST, axis=1) - centres
    steps = (beyond / (centres - scene.mean(axis=1)).clip(0.05)).clip(0, _FURTHEST)
    outwards = group_means(library.spectra, library.classes) - pixels.mean(axis=1, keepdims=True)
    moved = library.spectra + (steps * outwards)[:, library.classes]
    least = np.minimum(library.spectra, library.spectra / 2)
    return replace(library, spectra=np.maximum(moved, least))


def _linear_scores(library: ClassLibrary, space: PixelSpace, rng: np.random.Generator) -> Array:
    """The regression of fractions on a pixel's description. Unlike the network, it can pass 1."""
    members, shares = draw_mixtures(Prior.even(library, 1.0), library.classes, _SIMULATED, rng)
    spectra = space.coordinates(library.spectra)
    simulator = Simulator(library, space, Nuisances())
    features = describe(simulator.pixels(spectra, library.classes, members, shares, rng))
    features = (features - features.mean(axis=1, keepdims=True)).astype(float)
    fractions = fractions_by_group(library.classes[members], shares, library.n_classes)
    return np.linalg.lstsq(features.T, fractions.T, rcond=None)[0].T
