"""Give each endmember a name: from a library, by its broad kind, or a number."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.libraries import Library, as_library
from geo_cenmf.spectra.bands import Bands, move_to_bands
from geo_cenmf.spectra.matching import MIN_SHARED_BANDS, SHADE, match_angles

POOR_MATCH_RADIANS = 0.15
MATCHES_KEPT = 3

Matches = list[tuple[str, float]]


@dataclass(frozen=True)
class Naming:
    """A unique name, and the library's nearest spectra with their angles in radians."""

    name: str
    matches: Matches = field(default_factory=list)


def name_endmembers(
    endmembers: Array,
    band_weights: Array,
    scene: Bands,
    library: str | os.PathLike[str] | Library | None,
    broad: Sequence[str | None],
    taken: Sequence[str] = (),
    class_field: str | None = None,
) -> list[Naming]:
    """Name endmembers (band, k), avoiding the `taken` names and numbering on from them.

    A library lends the names of its spectra, or their classes if `class_field` is given. An
    endmember with no good match keeps its `broad` name. So does shade, which has the shape of
    whatever it falls on.
    """
    n_endmembers, wishes = endmembers.shape[1], list(broad)
    matches: list[Matches] = [[] for _ in wishes]
    if library is not None and n_endmembers:
        matches = _best_matches(endmembers, band_weights, scene, as_library(library, class_field))
        wishes = [
            best[0][0] if _angle(best) <= POOR_MATCH_RADIANS and own != SHADE else own
            for best, own in zip(matches, broad, strict=True)
        ]

    names, in_use = [""] * n_endmembers, {name.casefold() for name in taken}
    # Where two endmembers want one name, the closer match gets it without a number.
    for index in sorted(range(n_endmembers), key=lambda index: _angle(matches[index])):
        names[index] = _unused(wishes[index] or f"material {len(taken) + index + 1}", in_use)
        in_use.add(names[index].casefold())
    return [Naming(name, best) for name, best in zip(names, matches, strict=True)]


def references_on(scene: Bands, library: Library) -> Array:
    """The library's spectra on a scene's bands, or a refusal if the two cannot be compared."""
    own = library.bands
    references, _ = move_to_bands(library.spectra, own, scene)
    if np.isfinite(references).sum(axis=0).max() < MIN_SHARED_BANDS:
        raise GeoCenmfError(
            f"Fewer than {MIN_SHARED_BANDS} bands of {scene} are covered by {own}, too few to "
            "name anything; use a library that spans the scene's wavelengths."
        )
    return references


def _best_matches(
    endmembers: Array, band_weights: Array, scene: Bands, library: Library
) -> list[Matches]:
    angles = match_angles(endmembers, references_on(scene, library), band_weights)
    labels = library.classes if library.class_field else library.names
    return [_nearest_labels(row, labels) for row in angles]


def _nearest_labels(angles: Array, labels: Sequence[str]) -> Matches:
    nearest: dict[str, float] = {}
    for index in np.argsort(angles, kind="stable"):
        if len(nearest) == MATCHES_KEPT or np.isnan(angles[index]):
            break
        nearest.setdefault(labels[index], float(angles[index]))
    return list(nearest.items())


def _angle(matches: Matches) -> float:
    return matches[0][1] if matches else np.inf


def _unused(name: str, in_use: set[str]) -> str:
    # "tree 2" may be another spectrum of the library, so a repeat's number goes in brackets.
    candidates = (name if number == 1 else f"{name} ({number})" for number in count(1))
    return next(candidate for candidate in candidates if candidate.casefold() not in in_use)
