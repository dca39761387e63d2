"""A spectral library in memory, and what a reader hands over to make one."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.limits import MAX_LIBRARY_BANDS, MAX_LIBRARY_SPECTRA
from geo_cenmf.reading.libraries import titles
from geo_cenmf.reading.libraries.cells import is_number
from geo_cenmf.reading.wavelengths import (
    named_unit,
    settle_unit,
    to_nanometres,
    widths_to_nanometres,
)
from geo_cenmf.spectra.bands import Bands

STATED = "stated in the file"
_CLASSES_PREVIEWED = 50
_NARROW_SHARE = 0.25  # visible and near infrared alone are over a third of a full range


@dataclass(frozen=True, eq=False, repr=False)
class Library:
    """Named spectra on one set of bands: made by `open_library`.

    `spectra` is (band, spectrum) in the file's own order, NaN where a value is missing. It is
    reflectance from 0 to 1: the stored values divided by `scale`. If `scale` is None the units
    are unknown and the values are as stored. Spectra that share a class are one material.
    """

    path: Path
    names: tuple[str, ...]
    classes: tuple[str, ...]
    spectra: Array
    wavelengths_nm: Array | None = None
    fwhm_nm: Array | None = None
    scale: float | None = 1.0
    class_field: str | None = None
    fields: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    sources: dict[str, str] = field(default_factory=dict)
    files: tuple[Path, ...] = ()
    band_names: tuple[str, ...] | None = None  # labels to match by, where there are no wavelengths
    class_title: str | None = None  # of the labels in use, be they `class_field` or the default

    @property
    def states_scale(self) -> bool:
        return self.sources.get("scale") == STATED

    @property
    def label(self) -> str:
        return self.path.name or str(self.path)

    @property
    def bands(self) -> Bands:
        return Bands(
            self.label, len(self.spectra), self.wavelengths_nm, self.fwhm_nm, self.band_names
        )

    def without_narrow_spectra(self, reached: Array) -> "Library":
        """Less the spectra that would cost the others most of a scene's bands, with a note.

        `reached` is how many of the scene's bands each spectrum has a value for.
        """
        kept = reached >= _NARROW_SHARE * reached.max()
        if kept.all():
            return self
        names, classes = np.array(self.names), np.array(self.classes)
        listed = ", ".join(names[~kept][:5]) + ", …" * int((~kept).sum() > 5)
        note = f"Left out {listed} of {self.label}, for having values in few of the scene's bands."
        return replace(
            self,
            names=tuple(names[kept].tolist()),
            classes=tuple(classes[kept].tolist()),
            spectra=self.spectra[:, kept],
            notes=(*self.notes, note),
        )

    def describe(self) -> dict[str, Any]:
        """What was understood, as plain values; `sources` says where each fact came from."""
        return {
            "kind": "library",
            "path": str(self.path),
            "n_spectra": len(self.names),
            "n_bands": len(self.spectra),
            "names": list(self.names),
            "classes": list(self.classes),
            "fields": list(self.fields),
            "class_field": self.class_title,
            "preview": self._preview(),
            "wavelengths_nm": _listed(self.wavelengths_nm),
            "fwhm_nm": _listed(self.fwhm_nm),
            "scale": None if self.scale is None else 1 / self.scale,
            "value_range": [float(np.nanmin(self.spectra)), float(np.nanmax(self.spectra))],
            "missing_values": int(np.isnan(self.spectra).sum()),
            "notes": list(self.notes),
            "sources": dict(self.sources),
        }

    def _preview(self) -> list[dict[str, Any]]:
        """The first classes, each with the mean of its spectra."""
        classes = np.array(self.classes)
        preview = []
        for name in list(dict.fromkeys(self.classes))[:_CLASSES_PREVIEWED]:
            members = np.ma.masked_invalid(self.spectra[:, classes == name])
            mean = _listed(members.mean(axis=1).filled(np.nan).round(5))
            preview.append({"name": name, "count": members.shape[1], "spectrum": mean})
        return preview

    def __repr__(self) -> str:
        span = ""
        if self.wavelengths_nm is not None:
            span = f", {self.wavelengths_nm.min():.0f}-{self.wavelengths_nm.max():.0f} nm"
        return (
            f"<Library {self.label}: {len(self.names)} spectra in {len(set(self.classes))} "
            f"classes, {len(self.spectra)} bands{span}>"
        )


@dataclass
class Reading:
    """One file's content as stored. `fields` are its labels: a title, and a text per spectrum."""

    format: str
    names: list[str]
    values: Array
    wavelengths_nm: Array | None = None
    fwhm_nm: Array | None = None
    stated_scale: float | None = None
    fields: dict[str, list[str]] = field(default_factory=dict)
    class_field: str | None = None
    notes: list[str] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)
    is_from_instrument: bool = False  # so its units are sure, and its zeros are measured
    band_names: tuple[str, ...] | None = None

    def set_bands(
        self, centres: Array, widths: Array | None, unit: str | None, origin: str = "the table"
    ) -> None:
        """Take centres and widths in the stated unit or, failing that, in the one they suggest."""
        settled = settle_unit(centres, unit)
        how = "as stated" if settled == named_unit(unit) else "judged by their size"
        self.wavelengths_nm = to_nanometres(centres, unit)
        self.sources["wavelengths_nm"] = f"{origin}, in {settled} ({how})"
        if widths is not None:
            self.fwhm_nm = widths_to_nanometres(widths, centres, unit)
            self.sources["fwhm_nm"] = origin

    def name_by(self, fields: dict[str, list[str]], path: Path) -> None:
        """Take a table's labels, and the names and classes from the likeliest of them."""
        self.fields, self.class_field = fields, titles.class_field(list(fields))
        worded = [key for key, texts in fields.items() if not all(map(is_number, texts))]
        chosen = titles.name_field(worded) or self.class_field or titles.name_field(list(fields))
        if chosen is None and fields:
            chosen = max(worded or fields, key=lambda key: len(set(fields[key])))
        texts = [""] * self.values.shape[1] if chosen is None else fields[chosen]
        self.names = [text or f"{path.stem} {number}" for number, text in enumerate(texts, 1)]
        self.sources["names"] = "the order in the file" if chosen is None else f"column {chosen!r}"

    def keep(self, chosen: Array) -> None:
        """Drop all but the spectra chosen by a mask, or by their indices in a new order."""
        indices = np.arange(len(self.names))[chosen]
        self.names = [self.names[index] for index in indices]
        self.fields = {key: [texts[i] for i in indices] for key, texts in self.fields.items()}
        self.values = self.values[:, indices]


class NoSpectraError(GeoCenmfError):
    """The file is sound but is no library. In a folder it is passed over."""


def check_size(path: Path, n_spectra: int, n_bands: int) -> None:
    if n_spectra > MAX_LIBRARY_SPECTRA or n_bands > MAX_LIBRARY_BANDS:
        raise GeoCenmfError(
            f"{path} has {n_spectra} spectra of {n_bands} bands, past the limits of "
            f"{MAX_LIBRARY_SPECTRA} and {MAX_LIBRARY_BANDS}; check the file, or split it."
        )


def _listed(values: Array | None) -> list[float | None] | None:
    return None if values is None else [v if np.isfinite(v) else None for v in values.tolist()]
