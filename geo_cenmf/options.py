"""The choices that a user can make about a run, checked once at the door."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from geo_cenmf.endmembers.methods import DEFAULT_METHOD, METHODS
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.limits import MAX_FOUND_ENDMEMBERS

if TYPE_CHECKING:
    from geo_cenmf.reading.libraries import Library

BRIGHTNESS = ("fixed", "free")
IN_MEMORY = "(in memory)"
FITTING = ("method", "endmembers", "alpha", "sparsity", "tolerance", "max_iterations")


@dataclass(frozen=True)
class Options:
    """The keywords of `fit` and `unmix`. Each has the meaning of the command's flag."""

    n_endmembers: int | None = None
    method: str = DEFAULT_METHOD
    seed: int = 0
    brightness: str | None = None
    endmembers: str | os.PathLike[str] | Library | None = None
    name_from: str | os.PathLike[str] | Library | None = None
    class_field: str | None = None
    bands: str | None = None
    mask: str | os.PathLike[str] | None = None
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
        for name in ("endmembers", "name_from", "mask"):
            _check_file(name, getattr(self, name))
        for name in ("alpha", "sparsity", "tolerance"):
            _check_amount(name, getattr(self, name), zero_allowed=name != "alpha")

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Options:
        known = [field.name for field in fields(cls)]
        if unknown := sorted(set(keywords) - set(known)):
            raise TypeError(f"There is no option {unknown[0]!r}; use one of {', '.join(known)}.")
        if isinstance(bands := keywords.get("bands"), Iterable) and not isinstance(bands, str):
            keywords["bands"] = ",".join(map(str, bands))
        keywords |= {name: int(v) for name, v in keywords.items() if _is_numpy_integer(v)}
        return cls(**keywords)

    def check_fit_for_a_saved_model(self) -> None:
        """Refuse choices that a saved model would silently ignore."""
        if given := [name for name in FITTING if getattr(self, name) != getattr(Options, name)]:
            raise GeoCenmfError(
                f"A saved model is already fitted, so leave out either the model or '{given[0]}'."
            )

    def settings(self) -> dict[str, Any]:
        """The choices that were made, as plain values for JSON."""
        chosen = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: plain(value) for name, value in chosen.items() if value is not None}


def plain(value: Any) -> Any:
    """What JSON can hold of an option's value."""
    if isinstance(value, bool | str):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else str(value)
    value = getattr(value, "path", value)  # a library stands for its file
    if isinstance(value, os.PathLike):
        return os.fspath(value)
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


def _check_file(name: str, value: object) -> None:
    if not (value is None or isinstance(getattr(value, "path", value), str | os.PathLike)):
        other = "blank the cube with .where()" if name == "mask" else "what open_library returns"
        raise GeoCenmfError(f"{name} cannot be a {type(value).__name__}; give a path, or {other}.")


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
