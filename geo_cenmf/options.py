"""The choices that a user can make about a run, checked once at the door."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from geo_cenmf.endmembers.methods import DEFAULT_METHOD, METHODS
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.fractions.estimators import ESTIMATORS, LEARNED, LEAST_SQUARES
from geo_cenmf.limits import MAX_FOUND_ENDMEMBERS

BRIGHTNESS = ("fixed", "free")
IN_MEMORY = "(in memory)"
FITTING = ("method", "endmembers", "classes", "alpha", "sparsity", "tolerance", "max_iterations")


@dataclass(frozen=True)
class Options:
    """The keywords of `fit` and `unmix`. Each has the meaning of the command's flag."""

    n_endmembers: int | None = None
    method: str = DEFAULT_METHOD
    seed: int = 0
    brightness: str | None = None
    fractions: str | None = None
    cover: bool = False
    classes: tuple[str, ...] | None = None
    endmembers: Any = None
    name_from: Any = None
    class_field: str | None = None
    bands: str | None = None
    mask: Any = None
    invert_mask: bool = False
    bounds: tuple[float, float, float, float] | None = None
    uncertainty: bool = False
    alpha: float | None = None
    sparsity: float | None = None
    tolerance: float | None = None
    max_iterations: int | None = None

    def __post_init__(self) -> None:
        _check_choice("method", self.method, tuple(METHODS))
        if self.brightness is not None:
            _check_choice("brightness", self.brightness, BRIGHTNESS)
        _check_whole("number of materials", self.n_endmembers, 1, MAX_FOUND_ENDMEMBERS)
        _check_whole("seed", "none" if self.seed is None else self.seed, 0, 2**32 - 1)
        _check_whole("number of iterations", self.max_iterations, 1, 1_000_000)
        if self.fractions is not None:
            _check_choice("way of estimating fractions", self.fractions, tuple(ESTIMATORS))
        if self.invert_mask and self.mask is None:
            raise GeoCenmfError("There is no mask to invert; give one.")
        self._check_land_cover()
        for name in ("alpha", "sparsity", "tolerance"):
            _check_amount(name, getattr(self, name), zero_allowed=name != "alpha")

    def _check_land_cover(self) -> None:
        if self.classes is not None and not self.cover:
            raise GeoCenmfError("Classes can only be chosen for land cover; ask for that too.")
        foreign = ("n_endmembers", "endmembers", "name_from", "class_field", *FITTING)
        given = [name for name in self._given(foreign) if name != "classes"]
        if self.cover and (given or self.fractions == LEAST_SQUARES):
            raise GeoCenmfError(
                "Land cover has its own classes and its own method, so leave out "
                f"'{[*given, 'fractions'][0]}'."
            )

    def _given(self, names: Iterable[str]) -> list[str]:
        """Those of the options that differ from their defaults."""
        defaults = {name: getattr(Options, name) for name in names}
        return [
            name
            for name, default in defaults.items()
            if (
                getattr(self, name) is not None
                if default is None
                else getattr(self, name) != default
            )
        ]

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Options:
        """Also takes the other forms in which a value is natural to give."""
        if isinstance(bands := keywords.get("bands"), Iterable) and not isinstance(bands, str):
            keywords["bands"] = ",".join(map(str, bands))
        if (classes := keywords.get("classes")) is not None:
            listed = re.split("[,;]", classes) if isinstance(classes, str) else map(str, classes)
            keywords["classes"] = tuple(name.strip() for name in listed if name.strip())
        keywords |= {name: int(v) for name, v in keywords.items() if _is_numpy_integer(v)}
        return cls(**keywords)

    def check_fit_for_a_saved_model(self) -> None:
        """Refuse choices that a saved model would silently ignore."""
        if given := self._given(FITTING):
            raise GeoCenmfError(
                f"A saved model is already fitted, so leave out either the model or '{given[0]}'."
            )

    def check_fit_for_fitting(self) -> None:
        if self.fractions == LEARNED and self.endmembers is None and not self.cover:
            raise GeoCenmfError(
                "Learned fractions need classes; give a library or sites, or map land cover."
            )

    def settings(self) -> dict[str, Any]:
        """The choices that were made, as plain values for JSON."""
        chosen = {field.name: getattr(self, field.name) for field in fields(self)}
        unset = {name for name in ("cover", "invert_mask") if not chosen[name]}
        unset |= {"method"} if self.cover else set()
        return {n: plain(v) for n, v in chosen.items() if v is not None and n not in unset}


def plain(value: Any) -> Any:
    """What JSON can hold of an option's value."""
    if isinstance(value, bool | str):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else str(value)
    if hasattr(value, "class_field") and hasattr(value, "files"):  # a library stands for its file
        return os.fspath(value.path) if value.path and os.path.exists(value.path) else IN_MEMORY  # noqa: PTH110
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if (
        getattr(value, "ndim", 1) > 1
        or hasattr(value, "__geo_interface__")
        or isinstance(value, dict)
    ):
        return IN_MEMORY
    if hasattr(value, "to_wkt"):
        return value.to_wkt()
    if isinstance(value, Iterable):
        return [plain(item) for item in value]
    return IN_MEMORY


def _is_numpy_integer(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, int)


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise GeoCenmfError(f"There is no {name} {value!r}; choose one of {', '.join(choices)}.")


def _check_whole(name: str, value: Any, lowest: int, highest: int) -> None:
    if value is not None and not (isinstance(value, Integral) and lowest <= int(value) <= highest):
        raise GeoCenmfError(
            f"The {name} cannot be {value!r}; give a whole number from {lowest} to {highest}."
        )


def _check_amount(name: str, value: Any, zero_allowed: bool) -> None:
    if value is None or (zero_allowed and value == 0):
        return
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise GeoCenmfError(f"The {name} cannot be {value!r}; give a positive number.")
