"""Tells which materials of a new result were already in the one that it replaces."""

from __future__ import annotations

import math

from .result import Result, Spectrum

# Two spectra are the same material's if they differ by less than this share of their size.
SAME_WITHIN = 0.1


def same_spectra(earlier: Result, later: Result) -> dict[int, int]:
    """For materials of `later`, their index in `earlier`. The closest are paired first."""
    distances = sorted(
        (_distance(before, after), new, old)
        for old, before in enumerate(earlier.endmembers)
        for new, after in enumerate(later.endmembers)
    )
    pairs: dict[int, int] = {}
    for distance, new, old in distances:
        if distance < SAME_WITHIN and new not in pairs and old not in pairs.values():
            pairs[new] = old
    return pairs


def counterparts(earlier: Result, later: Result) -> dict[int, int]:
    """As `same_spectra`, and the rest by their names."""
    pairs = same_spectra(earlier, later)
    unpaired = {name: old for old, name in enumerate(earlier.names) if old not in pairs.values()}
    by_name = {new: unpaired[name] for new, name in enumerate(later.names) if name in unpaired}
    return {**by_name, **pairs}


def _distance(first: Spectrum, second: Spectrum) -> float:
    shared = [(a, b) for a, b in zip(first, second) if a is not None and b is not None]
    size = math.hypot(*(a for a, _ in shared))
    if len(first) != len(second) or not size:
        return math.inf
    return math.hypot(*(a - b for a, b in shared)) / size
