"""What a corrected model keeps: the user's marks, the pixels under them, and a sample of the rest.

Nothing solved is kept. The regression is solved from these when the model is applied, so examples
can be added and taken back, and a scene that lacks some bands is compared on the others.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.limits import MAX_EXAMPLES

MOST_BROAD_BANDS = 16
VISIBLE_NM = (450, 700)  # shorter bands show the air, and longer ones the plants' red edge
_BACKGROUND = 96  # pixels of the scene's sample that a correction keeps
DIGITS = 4  # of the saved values; they are rounded at once, so that a reloaded model is the same
_DARK = 0.15  # of the usual level, added before the logarithm so that noise in water stays small


class Mark(NamedTuple):
    """A point, polygon or plot of a reference, or a whole map."""

    id: int
    reference: int  # counts the references in the order that they were given
    source: str
    kind: str  # "point", "polygon", "plot" or "map"
    label: str | None  # its class, unless its fractions were measured
    wkt: str


@dataclass(frozen=True, eq=False)
class Examples:
    """Pixels, or the means of plots, along the last axis of each array.

    marks, groups
        The id of each example's mark, and which examples are doubted and left out together.
    places
        x and y.
    fractions, spectra
        What the estimator gave (class, example), and the logarithms of the broad bands.
    shares, measured
        What the reference says (class, example). Measured cover is NaN where it is unknown.
        Otherwise the shares name a class, and say nothing of the plants among it.
    sizes, trust
        How many single points each counts for, and its correntropy weight from 0 to 1.
    """

    marks: Array
    groups: Array
    places: Array
    fractions: Array
    spectra: Array
    shares: Array
    measured: Array
    sizes: Array
    trust: Array

    def __len__(self) -> int:
        return len(self.marks)

    def __getitem__(self, which: Array | slice) -> Examples:
        return Examples(*(values[..., which] for values in self._arrays()))

    def __add__(self, other: Examples) -> Examples:
        pairs = zip(self._arrays(), other._arrays(), strict=True)
        return Examples(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def _arrays(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]


@dataclass(frozen=True, eq=False)
class Correction:
    """The estimator's classes come first among `classes`, and those that were added follow.

    owners
        The model's material that each class counts for, or -1 for none.
    plants
        The classes that stay as they are under a mark of another class, and whose own marks claim
        the whole pixel.
    added_spectra
        (band, added class), for the model's table of endmembers.
    broad_bands, gain
        The model's bands that each broad band averages, and what brings those to a level of 1.
    visible
        The broad bands that make up a pixel's colour.
    background, covariance
        Fractions over spectra for a sample of the scene, and the covariance of its spectra.
    width, noise
        Of the regression on measured cover.
    scatter
        The error on examples that were left out, in units of `corrector.spread`; 0 if unknown.
    crs
        Of the places and the marks, as WKT.
    outcome
        What the run that made the correction found. A model that was carried elsewhere has none.
    """

    classes: tuple[str, ...]
    owners: Array
    plants: Array
    added_spectra: Array
    broad_bands: tuple[tuple[int, ...], ...]
    gain: float
    background: Array
    covariance: Array
    examples: Examples
    visible: tuple[int, ...] = ()
    marks: tuple[Mark, ...] = ()
    width: float = 1.0
    noise: float = 1.0
    scatter: float = 0.0
    crs: str | None = None
    uncorrected_fit_id: str = ""
    outcome: dict[str, Any] | None = None

    @property
    def n_estimated(self) -> int:
        return len(self.classes) - self.added_spectra.shape[1]

    def spectra_of(self, material: int, spectra: Array, spectrum_classes: Array) -> Array:
        """A material's spectra, among the estimator's and those that were added."""
        classes = np.append(spectrum_classes, np.arange(self.n_estimated, len(self.classes)))
        chosen = np.append(self.owners, -1)[classes] == material
        return np.hstack([spectra, self.added_spectra])[:, chosen]

    def per_mark(self, values: Array) -> Array:
        """The mean of the examples' values for each mark."""
        index = np.searchsorted([mark.id for mark in self.marks], self.examples.marks)
        return np.bincount(index, values) / np.bincount(index)

    def on_bands(self, used: Array) -> Correction:
        """Without the unused bands. A broad band that loses most of its bands is left empty."""
        kept = ([band for band in bands if used[band]] for bands in self.broad_bands)
        pairs = zip(kept, self.broad_bands, strict=True)
        broad_bands = tuple(tuple(new) if 2 * len(new) >= len(old) else () for new, old in pairs)
        return replace(self, broad_bands=broad_bands)

    def without(self, classes: Sequence[int]) -> Correction:
        """As if these classes did not exist: the others take over their share."""
        kept = ~np.isin(np.arange(len(self.classes)), classes)
        count, examples = self.n_estimated, self.examples
        examples = examples[~(np.nansum(examples.shares[~kept], axis=0) > 0.5)]
        shares = examples.shares[kept] / (1 - np.nansum(examples.shares[~kept], axis=0))
        fractions = _summing_to_one(examples.fractions[kept[:count]])
        background = _summing_to_one(self.background[:count][kept[:count]])
        present = set(examples.marks.tolist())
        return replace(
            self,
            classes=tuple(np.array(self.classes, object)[kept]),
            owners=self.owners[kept],
            plants=self.plants[kept],
            added_spectra=self.added_spectra[:, kept[count:]],
            background=np.vstack([background, self.background[count:]]),
            examples=replace(examples, shares=shares, fractions=fractions),
            marks=tuple(mark for mark in self.marks if mark.id in present),
        )

    def to_json(self) -> dict[str, Any]:
        content = {field.name: _plain(getattr(self, field.name)) for field in fields(self)}
        examples = {name: _plain(values) for name, values in vars(self.examples).items()}
        return content | {"examples": examples}

    @classmethod
    def from_json(cls, content: dict[str, Any], n_bands: int) -> Correction:
        """Raises ValueError, among others, if the content is not whole."""
        classes, saved = tuple(map(str, content["classes"])), content["examples"]
        broad_bands = tuple(tuple(map(int, bands)) for bands in content["broad_bands"])
        count, depth = len(saved["marks"]), len(broad_bands)
        added = np.array(content["added_spectra"], float).reshape(n_bands, -1)
        n_estimated = len(classes) - added.shape[1]
        examples = Examples(
            marks=np.array(saved["marks"], int).reshape(count),
            groups=np.array(saved["groups"], int).reshape(count),
            places=_numbers(saved["places"], 2, count),
            fractions=_numbers(saved["fractions"], n_estimated, count),
            spectra=_numbers(saved["spectra"], depth, count),
            shares=np.array(saved["shares"], float).reshape(len(classes), count),
            measured=np.array(saved["measured"], bool).reshape(count),
            sizes=_numbers(saved["sizes"], count),
            trust=_numbers(saved["trust"], count),
        )
        correction = cls(
            classes=classes,
            owners=np.array(content["owners"], int).reshape(len(classes)),
            plants=np.array(content["plants"], bool).reshape(len(classes)),
            added_spectra=added,
            broad_bands=broad_bands,
            background=_numbers(content["background"], n_estimated + depth, -1),
            covariance=_numbers(content["covariance"], depth, depth),
            examples=examples,
            visible=tuple(map(int, content.get("visible", ()))),
            marks=tuple(map(_mark, content["marks"])),
            gain=float(content["gain"]),
            width=float(content["width"]),
            noise=float(content["noise"]),
            scatter=float(content["scatter"]),
            crs=content["crs"] and str(content["crs"]),
            uncorrected_fit_id=str(content["uncorrected_fit_id"]),
            outcome=content["outcome"] and dict(content["outcome"]),
        )
        _check(correction, n_bands)
        return correction


def summary_of(fractions: Array, spectra: Array) -> dict[str, Any]:
    """What a correction without examples keeps of a sample of the scene."""
    # Evenly through the order of brightness, which samples more steadily than chance does.
    order = np.argsort(spectra.sum(axis=0) if len(spectra) else fractions[0], kind="stable")
    chosen = order[((np.arange(_BACKGROUND) + 0.5) / _BACKGROUND * len(order)).astype(int)]
    centred = spectra - spectra.mean(axis=1, keepdims=True)
    ids, shares, numbers = np.zeros(0, int), fractions[:, :0], np.zeros(0)
    return {
        "background": np.vstack([fractions, spectra])[:, chosen].round(DIGITS),
        "covariance": (centred @ centred.T / len(order)).round(2 * DIGITS),
        "examples": Examples(
            ids, ids, np.zeros((2, 0)), shares, spectra[:, :0], shares, ids > 0, numbers, numbers
        ),
    }


def broad_spectra(pixels: Array, broad_bands: Sequence[Sequence[int]], gain: float) -> Array:
    """(broad band, pixel): logarithms, so that shade and slope move all bands alike."""
    spectra = np.zeros((len(broad_bands), pixels.shape[1]), np.float32)
    for values, bands in zip(spectra, broad_bands, strict=True):
        for band in bands:
            values += pixels[band]
        values *= gain / max(len(bands), 1)
    return np.log(np.fmax(spectra, 0) + np.float32(_DARK))


def _summing_to_one(fractions: Array) -> Array:
    padded = fractions + 1e-9  # where the other classes had it all, these share it equally
    return (padded / padded.sum(axis=0)).round(DIGITS)


def _plain(value: Any) -> Any:
    """JSON has null but no NaN."""
    if not isinstance(value, np.ndarray):
        return value
    return (
        np.where(np.isnan(value), np.array(None), value) if value.dtype.kind == "f" else value
    ).tolist()


def _numbers(values: Any, *shape: int) -> Array:
    array = np.array(values, float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("its correction lacks a value")
    return array


def _mark(row: Sequence[Any]) -> Mark:
    number, reference, source, kind, label, wkt = row
    return Mark(int(number), int(reference), str(source), str(kind), label and str(label), str(wkt))


def _check(correction: Correction, n_bands: int) -> None:
    examples, bands = correction.examples, correction.broad_bands
    shares, settings = np.nan_to_num(examples.shares), (correction.width, correction.noise)
    holds = (
        0 < len(examples) <= MAX_EXAMPLES,
        np.unique(examples.marks).tolist() == [mark.id for mark in correction.marks],
        len(bands) <= MOST_BROAD_BANDS and all(0 <= b < n_bands for each in bands for b in each),
        set(correction.visible) <= set(range(len(bands))),
        0 < correction.background.shape[1] <= MAX_EXAMPLES,
        all(((v >= 0) & (v <= 1)).all() for v in (shares, examples.trust, examples.sizes)),
        (examples.fractions >= 0).all()
        and np.isfinite(examples.shares[:, ~examples.measured]).all(),
        all(1e-3 < value < 1e3 for value in settings),
        0 < correction.gain < np.inf and 0 <= correction.scatter < np.inf,
        json.dumps(correction.outcome, allow_nan=False),
    )
    if not all(holds):
        raise ValueError("its correction has values out of range")
