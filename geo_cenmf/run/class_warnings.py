"""Warnings that a scene's bands cannot tell some of the learned classes apart."""

from itertools import combinations

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.fractions.classes import ClassLibrary
from geo_cenmf.fractions.classes.class_library import MANY_BANDS, water_classes
from geo_cenmf.fractions.classes.prior import IN_DOUBT
from geo_cenmf.fractions.learned_estimator import LearnedEstimator
from geo_cenmf.model.findings import ResultWarning

_DOUBT_WITH_MANY_BANDS = 0.12  # there the scene's own spectra settle most of it
_SHORTWAVE_NM = 1500
_LONGEST_CHAIN = 3
_MOST_GROUPS = 3


def class_warnings(
    learned: LearnedEstimator, library: ClassLibrary, is_land_cover: bool
) -> tuple[ResultWarning, ...]:
    estimator, owners = learned.classes, learned.class_materials
    least = IN_DOUBT if estimator.n_bands < MANY_BANDS else _DOUBT_WITH_MANY_BANDS
    is_water = water_classes(library)  # it passes for land only in the few pixels of a shore
    doubt = estimator.doubt * (estimator.doubt >= least) * (is_water[:, None] == is_water)
    materials = np.arange(owners.max() + 1)[:, None] == owners
    remedy = "leave out an absent one with --classes" if is_land_cover else "merge them"
    warnings = [
        ResultWarning(
            f"These bands do not tell {', '.join(['{}'] * (len(group) - 1))} and {{}} well apart, "
            f"so one may pass for another; rely on their sum, see --uncertainty, or {remedy}.",
            group,
        )
        for group in _confused_groups(materials @ doubt @ materials.T)
    ]
    if is_land_cover and library.nominal_wavelengths.max() < _SHORTWAVE_NM:
        warnings.append(
            ResultWarning(
                "The scene has no shortwave infrared band, so dry vegetation, soil and built "
                "surfaces are told apart by little more than their colour."
            )
        )
    return tuple(warnings)


def _confused_groups(doubt: Array) -> list[tuple[int, ...]]:
    """The few groups of classes that are most in doubt, each grown from a pair.

    Where many are in doubt, each class of a group must pass for every other. Otherwise forest,
    which passes for pasture, which passes for soil, would be said to pass for a town.

    >>> chain = np.diag([0.3, 0.1, 0.2], 1)
    >>> _confused_groups(chain + chain.T)
    [(0, 1), (2, 3), (1, 2)]
    >>> _confused_groups((chain + chain.T)[:3, :3])
    [(0, 1, 2)]
    """
    links, groups = doubt > 0, list[set[int]]()
    for pair in sorted(combinations(range(len(doubt)), 2), key=lambda pair: -doubt[pair]):
        if not links[pair] or any(group >= set(pair) for group in groups):
            continue
        members = list(pair)
        for other in np.argsort(-doubt[members].sum(axis=0), kind="stable").tolist():
            needed = 1 if links.any(axis=0).sum() <= _LONGEST_CHAIN else len(members)
            if other not in members and links[other, members].sum() >= needed:
                members.append(other)
        groups.append(set(members))
    return [tuple(sorted(group)) for group in groups[:_MOST_GROUPS]]
