"""A fitted model, and its versioned JSON form."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.colours import choose_colours
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.limits import MAX_BANDS, MAX_KNOWN_SPECTRA
from geo_cenmf.options import BRIGHTNESS
from geo_cenmf.reading.text import read_text
from geo_cenmf.staging import replacing
from geo_cenmf.version import VERSION

_FORMAT = "geo-cenmf model"
_FORMAT_VERSION = 1
_DISTRUSTED_BELOW = 0.1  # of the median weight

Matches = tuple[tuple[str, float], ...]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """All that is needed to unmix a scene: made by `fit` or `Model.load`.

    A material has one spectrum, or several where a library gave several of one class.
    `spectra` is (band, spectrum), NaN where a band has no data, and `spectrum_materials` says which
    of `names` each belongs to. `band_weights` run from 0 (unused) to 1.
    """

    names: tuple[str, ...]
    spectra: Array
    spectrum_materials: Array
    band_weights: Array
    wavelengths_nm: Array | None = None
    fwhm_nm: Array | None = None
    brightness: str = "fixed"
    colours: tuple[str, ...] = ()
    matches: tuple[Matches, ...] = ()
    converged: bool = True
    notes: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(map(printable, self.names)))
        object.__setattr__(self, "colours", self.colours or choose_colours(self.names))
        object.__setattr__(self, "matches", self.matches or ((),) * len(self.names))

    @property
    def endmembers(self) -> Array:
        """(band, material): each material's spectrum, or the mean of its spectra."""
        groups = (self.spectra[:, self.spectrum_materials == k] for k in range(len(self.names)))
        return np.stack([group.mean(axis=1) for group in groups], axis=1)

    @property
    def used_bands(self) -> Array:
        return (self.band_weights > 0) & bands_with_data(self)

    @property
    def distrusted_bands(self) -> Array:
        """True for bands that have data but next to no say in the fit."""
        typical = np.median(self.band_weights[self.used_bands])
        return bands_with_data(self) & (self.band_weights < _DISTRUSTED_BELOW * typical)

    def __repr__(self) -> str:
        span = ""
        if self.wavelengths_nm is not None:
            span = f", {self.wavelengths_nm.min():.0f}-{self.wavelengths_nm.max():.0f} nm"
        return (
            f"<Model of {len(self.names)} materials: {', '.join(self.names)}\n"
            f"  {self.used_bands.sum()} of {len(self.band_weights)} bands in use{span}, "
            f"{self.distrusted_bands.sum()} distrusted\n"
            f"  method {self.settings.get('method', 'unknown')}, brightness {self.brightness}>"
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, whole or not at all."""
        with replacing(Path(path)) as draft:
            draft.write_text(model_to_json(self), encoding="utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Model:
        """Read a model that `save` or the command wrote, in this or any earlier release."""
        if not Path(path).is_file():
            raise GeoCenmfError(f"There is no model file {path}; check the path.")
        return model_from_json(read_text(Path(path)), str(path))


def bands_with_data(model: Model) -> Array:
    return np.asarray(np.isfinite(model.spectra).all(axis=1))


def renamed(model: Model, names: Sequence[str]) -> Model:
    """The model under other names, in the same colours."""
    names = tuple(map(printable, names))
    if not all(name.strip() for name in names):
        raise GeoCenmfError("A material's name cannot be empty; type a name.")
    if len(set(names)) < len(names):
        raise GeoCenmfError("Two materials cannot have the same name; choose another.")
    return replace(model, names=names)


def printable(name: str) -> str:
    """Control characters become spaces: XML cannot hold them, and terminals act on them."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", name)


def model_to_json(model: Model, **extra: Any) -> str:
    """JSON with one key a line, so that it stays easy to read."""
    content = {
        "format": _FORMAT,
        "format_version": _FORMAT_VERSION,
        "written_by": f"geo-cenmf {VERSION}",
        "names": model.names,
        "colours": model.colours,
        "brightness": model.brightness,
        "settings": model.settings,
        "converged": model.converged,
        "notes": model.notes,
        "matches": model.matches,
        **extra,
        "wavelengths_nm": to_list(model.wavelengths_nm),
        "fwhm_nm": to_list(model.fwhm_nm),
        "band_weights": to_list(model.band_weights),
        "endmembers": to_list(model.endmembers.T),
    }
    if not np.array_equal(model.spectrum_materials, np.arange(len(model.names))):
        content["spectra"] = to_list(model.spectra.T)
        content["spectrum_materials"] = model.spectrum_materials.tolist()
    lines = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def model_from_json(text: str, origin: str) -> Model:
    advice = "give the *_model.json that a run wrote"
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        raise GeoCenmfError(f"{origin} is not complete JSON; {advice}.") from None
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise GeoCenmfError(f"{origin} is not a geo-cenmf model; {advice}.")
    try:
        if content["format_version"] > _FORMAT_VERSION:
            raise GeoCenmfError(f"{origin} is from a newer release; upgrade geo-cenmf to use it.")
        return _checked(_decode(content))
    except KeyError as error:
        raise GeoCenmfError(f"The model {origin} lacks {error}; {advice}.") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise GeoCenmfError(f"The model {origin} is damaged ({error}); {advice}.") from None


def to_list(values: Array | None) -> Any:
    """Nested lists for JSON, which has null but no NaN."""
    return (
        None if values is None else np.where(np.isfinite(values), values, np.array(None)).tolist()
    )


def _to_array(values: Any) -> Array | None:
    return None if values is None else np.array(values, dtype=float)


def _decode(content: dict[str, Any]) -> Model:
    names = tuple(str(name) for name in content["names"])
    return Model(
        names=names,
        spectra=np.array(content.get("spectra") or content["endmembers"], dtype=float).T,
        spectrum_materials=np.array(content.get("spectrum_materials", range(len(names))), int),
        band_weights=np.array(content["band_weights"], dtype=float),
        wavelengths_nm=_to_array(content["wavelengths_nm"]),
        fwhm_nm=_to_array(content["fwhm_nm"]),
        brightness=content["brightness"],
        colours=tuple(content["colours"]),
        matches=tuple(
            tuple((str(name), float(angle)) for name, angle in best) for best in content["matches"]
        ),
        converged=bool(content["converged"]),
        notes=tuple(str(note) for note in content["notes"]),
        settings=dict(content["settings"]),
    )


def _checked(model: Model) -> Model:
    """A model file may have been edited by hand, and its text ends up in styles and reports."""

    def require(holds: Any, fault: str) -> None:
        if not holds:
            raise ValueError(fault)

    count, weights = len(model.names), model.band_weights
    require(model.spectra.ndim == 2 and count, "it has no table of endmembers")
    n_bands, n_spectra = model.spectra.shape
    require(n_bands <= MAX_BANDS and n_spectra <= MAX_KNOWN_SPECTRA, "it is past the size limits")
    for values in (weights, model.wavelengths_nm, model.fwhm_nm):
        require(values is None or values.shape == (n_bands,), "its lists differ in length")
    require(
        model.spectrum_materials.shape == (n_spectra,)
        and set(model.spectrum_materials) == set(range(count))
        and len(model.colours) == len(model.matches) == count,
        "its names and endmembers differ in number",
    )
    centres = model.wavelengths_nm
    require(centres is None or np.isfinite(centres).all(), "a wavelength is missing")
    require(len(set(model.names)) == count, "two materials share a name")
    require(((weights >= 0) & (weights <= 1)).all(), "a band weight is not between 0 and 1")
    require(model.used_bands.any(), "it uses no band")
    require(model.brightness in BRIGHTNESS, "its brightness is neither fixed nor free")
    require(all(re.fullmatch("#[0-9a-fA-F]{6}", c) for c in model.colours), "a colour is not hex")
    require(json.dumps(model.settings, allow_nan=False), "its settings are not plain values")
    return model
