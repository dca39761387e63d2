"""Bring a library closer to a scene: take on its calibration, and adopt its purest pixels."""

from dataclasses import dataclass, replace

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.fractions.classes.class_library import MANY_BANDS, ClassLibrary
from geo_cenmf.fractions.classes.simulation import smooth_curves

_DARK = 0.01  # reflectance; keeps a ratio steady where there is next to no light
_LARGEST_CORRECTION = 0.3
_PURE = 0.55
_PUREST_SHARE, _FEWEST_PURE, _MOST_PURE = 0.02, 3, 40
_ODD = 2.5  # times the median misfit


@dataclass(frozen=True)
class SampleFit:
    """How the estimator in training explains a sample of pixels.

    A pixel's fit is `subclass_spectra` (band, subclass) times its `amounts` (subclass, pixel).
    `misfits` is the size of what that leaves, relative to the pixel's own.
    """

    fractions: Array
    amounts: Array
    misfits: Array
    subclass_spectra: Array
    subclass_classes: Array


def calibrated(library: ClassLibrary, pixels: Array, fit: SampleFit) -> ClassLibrary:
    """The library with the narrow features that all the scene's pixels share.

    These are left by the sensor and the atmospheric correction. Broad differences between the
    mean pixel and the mean fit are kept out, because a wrong class would explain them as well.
    """
    if len(pixels) < MANY_BANDS:
        return library
    means = pixels.mean(axis=1), fit.subclass_spectra @ fit.amounts.mean(axis=1)
    seen, fitted = (mean.clip(0) + _DARK * library.unit for mean in means)
    roots, curves = np.sqrt(library.band_weights), smooth_curves(library.nominal_wavelengths).T
    ratios = np.log(seen / fitted)
    ratios -= curves @ np.linalg.lstsq(roots[:, None] * curves, roots * ratios, rcond=None)[0]
    gains = np.exp(roots / roots.max() * ratios.clip(-_LARGEST_CORRECTION, _LARGEST_CORRECTION))
    return replace(library, spectra=gains[:, None] * library.spectra)


def purest_spectra(pixels: Array, fit: SampleFit, eligible: Array) -> tuple[Array, Array]:
    """The purest pixels of the `eligible` classes, less what others add, and their classes.

    A pixel that fits badly, such as a cloud or a burn scar, is never taken.
    """
    wanted = max(_FEWEST_PURE, int(_PUREST_SHARE * pixels.shape[1]))
    explained = fit.misfits <= _ODD * np.median(fit.misfits)
    spectra, classes = [], []
    for index, own in enumerate(fit.fractions * explained * eligible[:, None]):
        purest = np.argsort(-own, kind="stable")[:wanted]
        purest = purest[own[purest] > _PURE]
        purest = purest[:: len(purest) // (_MOST_PURE + 1) + 1]
        others = fit.subclass_classes != index
        added = fit.subclass_spectra[:, others] @ fit.amounts[np.ix_(others, purest)]
        spectra.append((pixels[:, purest] - added).clip(0) / own[purest])
        classes += [index] * len(purest)
    return np.hstack(spectra), np.array(classes, int)
