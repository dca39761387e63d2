"""Warnings that a scene's bands cannot tell some of the learned classes apart."""

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.fractions.classes import ClassLibrary
from geo_cenmf.fractions.classes.class_library import MANY_BANDS, water_classes
from geo_cenmf.fractions.classes.prior import IN_DOUBT
from geo_cenmf.fractions.learned_estimator import LearnedEstimator
from geo_cenmf.model.findings import ResultWarning

_DOUBT_WITH_MANY_BANDS = 0.12  # there the scene's own spectra settle most of it
_SHORTWAVE_NM = 1500


def class_warnings(
    learned: LearnedEstimator, library: ClassLibrary, is_land_cover: bool
) -> tuple[ResultWarning, ...]:
    estimator, owners = learned.classes, learned.class_materials
    least = IN_DOUBT if estimator.n_bands < MANY_BANDS else _DOUBT_WITH_MANY_BANDS
    is_water = water_classes(library)  # it passes for land only in the few pixels of a shore
    alike = (estimator.doubt >= least) & (is_water[:, None] == is_water)
    materials = np.arange(owners.max() + 1)[:, None] == owners
    remedy = "leave out an absent one with --classes" if is_land_cover else "merge them"
    warnings = [
        ResultWarning(
            f"These bands do not tell {', '.join(['{}'] * (len(group) - 1))} and {{}} well apart, "
            f"so one may pass for another; rely on their sum, see --uncertainty, or {remedy}.",
            group,
        )
        for group in _linked_groups(materials @ alike @ materials.T)
    ]
    if is_land_cover and library.nominal_wavelengths.max() < _SHORTWAVE_NM:
        warnings.append(
            ResultWarning(
                "The scene has no shortwave infrared band, so dry vegetation, soil and built "
                "surfaces are told apart by little more than their colour."
            )
        )
    return tuple(warnings)


def _linked_groups(links: Array) -> list[tuple[int, ...]]:
    """The sets of two or more that links join, directly or through others.

    >>> _linked_groups(np.array([[0, 0, 1, 0], [0, 0, 0, 0], [1, 0, 0, 1], [0, 0, 1, 0]]) > 0)
    [(0, 2, 3)]
    """
    reach = np.linalg.matrix_power(links | np.eye(len(links), dtype=bool), len(links))
    return sorted({tuple(np.flatnonzero(row).tolist()) for row in reach if row.sum() > 1})
