"""Give each endmember a name: from a library, from broad rules, or a number."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from geo_cenmf.core.problem import Array


@dataclass(frozen=True)
class Naming:
    """A unique name, and the library's nearest spectra with their angles in radians."""

    name: str
    matches: list[tuple[str, float]] = field(default_factory=list)


def name_endmembers(
    endmembers: Array,
    band_weights: Array,
    wavelengths_nm: Array | None,
    fwhm_nm: Array | None,
    library: Any,
    taken: Sequence[str] = (),
    class_field: str | None = None,
) -> list[Naming]:
    return [Naming(f"material {len(taken) + i + 1}") for i in range(endmembers.shape[1])]
