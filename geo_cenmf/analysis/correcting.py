"""Add a reference to a result's correction or take marks back, and say what came of it."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import shapely
import xarray as xr

from geo_cenmf.analysis.fraction_maps import maps_of_array
from geo_cenmf.analysis.ground import Ground
from geo_cenmf.analysis.marks import Marks, is_plant, matched, read_marks
from geo_cenmf.analysis.validation.class_matching import ClassMap, Matcher, listed
from geo_cenmf.arrays import Array
from geo_cenmf.correction.corrector import MOSTLY_PLANTS, Corrector, shuffled
from geo_cenmf.correction.examples import (
    DIGITS,
    VISIBLE_NM,
    Correction,
    Examples,
    Mark,
    broad_spectra,
    summary_of,
)
from geo_cenmf.correction.learning import (
    ALL_PLANTS,
    DOUBTED_BELOW,
    Score,
    learned,
    most_instructive,
    plants_under,
    score,
)
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.limits import MAX_EXAMPLES
from geo_cenmf.model import Model
from geo_cenmf.model.editing import with_class, without_classes
from geo_cenmf.options import IN_MEMORY
from geo_cenmf.progress import Stage, advance
from geo_cenmf.reading.globe import to_map, to_pixels
from geo_cenmf.reading.grid import parse_crs
from geo_cenmf.reading.vectors.sources import files_of
from geo_cenmf.result.dataset import with_run

TakeBack = str | int | Iterable[int] | None

_POINTS_PER_POLYGON = 8  # the most that one polygon counts for: its pixels err together
_WHOLE = 0.985  # measured cover that sums to this leaves no room for other classes
_AGREES = 0.03  # a misplaced share
_MOST_NAMED = 5
_PIXELS_OF_A_SPECTRUM = 9


@dataclass(frozen=True)
class Request:
    """The arguments of `correct`. With `pure`, a new class takes the whole of its pixels."""

    reference: Any = None
    take_back: TakeBack = None
    class_field: str | None = None
    class_map: ClassMap = field(default_factory=dict)
    ignore: Sequence[str | int] = ()
    crs: Any = None
    pure: bool = False


def correct_result(result: xr.Dataset, request: Request, cube: Any = None) -> xr.Dataset:
    if request.reference is None and request.take_back is None:
        raise GeoCenmfError(
            "There is nothing to do; give a reference, or corrections to take back."
        )
    ground = Ground(result, cube)
    model, correction, notes = corrected_model(ground, request)
    if outcome := correction.outcome or {}:
        places = "; ".join(_place(each) for each in outcome["suggestions"])
        notes += [outcome["summary"], f"Another point would teach it most at {places}."]
    earlier = (ground.model.correction and ground.model.correction.outcome) or {}
    warnings = [each for each in ground.run.warnings if each not in earlier.get("warnings", ())]
    run = replace(
        ground.run,
        options=ground.run.options | {"model": IN_MEMORY},
        files=[*ground.run.files, *files_of(request.reference)],
        notes=notes,
        warnings=[*warnings, *outcome.get("warnings", ())],
    )
    scores = {f"misplaced_{when}": outcome.get(when) for when in ("before", "after")}
    scores = {name: value for name, value in scores.items() if value is not None}
    return with_run(ground.result_of(model, correction), run).assign_attrs(scores)


def corrected_model(
    ground: Ground, request: Request, quickly: bool = False
) -> tuple[Model, Correction, list[str]]:
    """The model, its correction, which may be left without examples, and notes for the user.

    `quickly` spares what only a saved result needs: the score, and the spectra of new classes.
    """
    draft = _Draft(ground)
    if request.take_back is not None:
        draft.take_back(request.take_back)
    if request.reference is not None:
        draft.add(request, quickly)
    if len(draft.correction.examples):
        draft.learn(quickly)
    return draft.model, draft.correction, draft.notes


class _Draft:
    """A model whose correction is being changed. Its marks are in the result's coordinates."""

    def __init__(self, ground: Ground) -> None:
        self.ground, self.model, self.notes = ground, ground.model, list(ground.notes)
        self.correction = replace(_on_this_grid(ground) or _blank(ground), outcome=None)
        if (self.correction.owners < 0).any() or (self.model.spectrum_materials < 0).any():
            raise GeoCenmfError(
                "The result lacks some of its model's layers; correct the whole result, and "
                "select layers afterwards."
            )

    @property
    def correction(self) -> Correction:
        return self.model.correction or _blank(self.ground)

    @correction.setter
    def correction(self, correction: Correction) -> None:
        self.model = replace(self.model, correction=correction)

    def take_back(self, which: TakeBack) -> None:
        correction = self.correction
        gone = _chosen(which, correction.marks)
        examples = correction.examples[~np.isin(correction.examples.marks, list(gone))]
        marks = tuple(mark for mark in correction.marks if mark.id not in gone)
        self.correction = replace(correction, examples=examples, marks=marks)
        added = range(correction.n_estimated, len(correction.classes))
        unused = [index for index in added if not np.nansum(examples.shares[index])]
        self.model = without_classes(self.model, unused)
        self.notes.append(f"Took back {_counted(len(gone), 'correction')}.")

    def add(self, request: Request, quickly: bool) -> None:
        maps, matcher = maps_of_array(self.ground.result, "the result"), self._matcher(request)
        self._reference = max((mark.reference for mark in self.correction.marks), default=0) + 1
        for marks in read_marks(request.reference, maps, matcher, request.class_field, request.crs):
            self._add_marks(marks, request, quickly)

    def _matcher(self, request: Request) -> Matcher:
        return Matcher([*self.model.names], request.class_map, request.ignore).with_named_layers()

    def _add_marks(self, marks: Marks, request: Request, quickly: bool) -> None:
        ground = self.ground
        layers, values, notes = matched(marks, self._matcher(request))
        pixels = ground.at(marks.pixels)
        means, kept = marks.means(pixels, values)
        self.notes += [*marks.notes, *notes, *marks.left_out(values, kept)]
        fractions, spectra = np.split(means[:, kept], [self.correction.n_estimated])
        values = values[:, kept]
        for names, cover in zip(layers, values, strict=True):
            if names[0] not in self.model.names and np.nansum(cover) > 0:
                where = np.flatnonzero(kept)[cover >= 0.8 * np.nanmax(cover)]
                own = np.flatnonzero(np.isin(marks.examples, where) & np.isfinite(pixels[0]))
                own = own[shuffled(len(own))[:_PIXELS_OF_A_SPECTRUM]]
                spectrum = None if quickly else ground.spectrum_of(marks.pixels[:, own])
                self._add_class(names[0], means[: len(fractions), where], spectrum, request.pure)
        shares = self._shares(layers, values, fractions, marks.measured)
        self._add_examples(marks, kept, fractions, spectra, shares)

    def _add_class(self, name: str, fractions: Array, spectrum: Array | None, pure: bool) -> None:
        correction = self.correction
        plants = np.quantile(fractions[correction.plants[: len(fractions)]].sum(axis=0), 2 / 3)
        if spectrum is None:
            spectrum = self._class_spectra()[:, : len(fractions)] @ fractions.mean(axis=1)
        takes_all = pure or plants > MOSTLY_PLANTS
        self.model = with_class(self.model, correction, name, spectrum, bool(takes_all))
        self.notes.append(f"Added the layer '{name}'.")

    def _class_spectra(self) -> Array:
        model, correction = self.model, self.correction
        own = (model.spectrum_materials == index for index in range(correction.n_estimated))
        means = [model.spectra[:, each].mean(axis=1) for each in own]
        return np.column_stack([*means, correction.added_spectra])

    def _shares(
        self, layers: list[list[str]], values: Array, fractions: Array, measured: bool
    ) -> Array:
        """(class, example). Classes that the reference does not tell apart split as in the map."""
        correction = self.correction
        names = np.array(self.model.names, object)[correction.owners]
        mapped = np.zeros((len(names), values.shape[1]))
        mapped[: len(fractions)] = fractions
        shares = np.full(mapped.shape, np.nan)
        for group, cover in zip(layers, values, strict=True):
            own = np.array([name in group for name in names])
            shares[own] = cover * (mapped[own] + 1e-4) / (mapped[own] + 1e-4).sum(axis=0)
        total = np.nansum(shares, axis=0)
        is_whole = (
            (total > _WHOLE) | (np.isfinite(shares).all(axis=0) & (total > 0)) | (not measured)
        )
        shares[:, is_whole] = np.nan_to_num(shares[:, is_whole]) / total[is_whole]
        shade = np.array([name.casefold() == "shade" for name in names])
        if measured and shade.any() and not any(names[shade][0] in group for group in layers):
            shares *= 1 - mapped[shade].sum(axis=0)  # a survey sees the ground beneath the shade
            shares[shade] = mapped[shade]
        return shares.round(DIGITS)

    def _add_examples(
        self, marks: Marks, kept: Array, fractions: Array, spectra: Array, shares: Array
    ) -> None:
        correction, grid, owners = self.correction, self.ground.grid, marks.marks[kept]
        if len(correction.examples) + len(owners) > MAX_EXAMPLES:
            raise GeoCenmfError(
                f"A correction holds at most {MAX_EXAMPLES:,} examples; take some back, or give "
                "fewer."
            )
        first = max((mark.id for mark in correction.marks), default=0) + 1
        reference = self._reference
        groups = np.arange(len(owners)) if marks.measured else owners
        counts = np.maximum(np.bincount(marks.examples, minlength=len(kept)), 1)
        centres = [np.bincount(marks.examples, a + 0.5, len(kept)) / counts for a in marks.pixels]
        examples = Examples(
            marks=first + owners,
            groups=correction.examples.groups.max(initial=-1) + 1 + groups,
            places=to_map(grid, np.column_stack(centres[::-1])[kept]).T,
            fractions=fractions,
            spectra=spectra,
            shares=shares,
            measured=np.full(len(owners), marks.measured),
            sizes=np.minimum(_POINTS_PER_POLYGON / np.bincount(groups)[groups], 1).round(DIGITS),
            trust=np.ones(len(owners)),
        )
        used = np.unique(owners)
        shapes = shapely.simplify(marks.shapes[used], 0.05)  # of a pixel
        texts = shapely.to_wkt(shapely.transform(shapes, lambda each: to_map(grid, each)), 9)
        new = (
            Mark(first + index, reference, marks.title, marks.kind(index), marks.labels[index], wkt)
            for index, wkt in zip(used.tolist(), texts, strict=True)
        )
        self.correction = replace(
            correction, examples=correction.examples + examples, marks=(*correction.marks, *new)
        )

    def learn(self, quickly: bool) -> None:
        advance(Stage.FIT)
        correction = self.correction
        usable = correction.on_bands(self.model.used_bands)
        spectra = broad_spectra(self._class_spectra(), usable.broad_bands, usable.gain)
        usable = learned(usable, spectra)
        scored = None if quickly else score(usable, spectra)
        usable = replace(usable, scatter=scored.scatter if scored else 0.0)
        outcome = _outcome(self.ground, usable, scored, quickly)
        self.correction = replace(usable, broad_bands=correction.broad_bands, outcome=outcome)
        examples = usable.examples
        content = np.vstack([examples.fractions, np.nan_to_num(examples.shares)]).astype("<f8")
        digest = hashlib.sha256(usable.uncorrected_fit_id.encode() + content.tobytes())
        self.model = replace(self.model, fit_id=digest.hexdigest()[:16])


def _blank(ground: Ground) -> Correction:
    model, crs, (low, high) = ground.model, ground.grid.map_crs, VISIBLE_NM
    nm = model.wavelengths_nm
    centres = [] if nm is None else [nm[list(bands)].mean() for bands in ground.broad_bands]
    return Correction(
        classes=model.names,
        owners=np.arange(len(model.names)),
        plants=np.array([is_plant(name) for name in model.names]),
        added_spectra=model.spectra[:, :0],
        broad_bands=ground.broad_bands,
        gain=ground.gain,
        visible=tuple(index for index, each in enumerate(centres) if low < each < high),
        crs=crs.to_wkt() if crs else None,
        uncorrected_fit_id=model.fit_id,
        **summary_of(*np.split(ground.sample[1].astype(float), [len(model.names)])),
    )


def _on_this_grid(ground: Ground) -> Correction | None:
    """The result's correction, whose marks may have been made on a scene in another CRS."""
    correction, grid = ground.model.correction, ground.grid
    if not (correction and correction.crs and grid.map_crs):
        return correction
    if (crs := parse_crs(correction.crs)) == grid.map_crs:
        return correction

    def move(points: Array) -> Array:
        return np.nan_to_num(to_map(grid, to_pixels(grid, points, crs)), posinf=0, neginf=0)

    shapes = shapely.from_wkt([mark.wkt for mark in correction.marks], on_invalid="ignore")
    texts = shapely.to_wkt(shapely.transform(shapes, move), 9)
    return replace(
        correction,
        marks=tuple(m._replace(wkt=str(t)) for m, t in zip(correction.marks, texts, strict=True)),
        examples=replace(correction.examples, places=move(correction.examples.places.T).T),
        crs=grid.map_crs.to_wkt(),
    )


def _chosen(which: Any, marks: Sequence[Mark]) -> set[int]:
    """The ids that "all", "last", "3,7-9" or a list of numbers stand for."""
    ids = {mark.id for mark in marks}
    text = ",".join(map(str, which)) if np.ndim(which) or isinstance(which, set) else str(which)
    if (word := text.strip().casefold()) == "all":
        return ids
    if not marks:
        raise GeoCenmfError("The result has no corrections to take back; give the corrected one.")
    if word == "last":
        return {mark.id for mark in marks if mark.reference == marks[-1].reference}
    chosen: set[int] = set()
    for part in re.split(r"[,;\s]+", word):
        span = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part)
        found = span and {each for each in ids if int(span[1]) <= each <= int(span[2] or span[1])}
        if not found:
            raise GeoCenmfError(
                f"There is no correction {part[:20]!r} to take back; give all, last, or ids from "
                f"{min(ids)} to {max(ids)} as they stand in the result's layer of corrections."
            )
        chosen |= found
    return chosen


def _outcome(
    ground: Ground, correction: Correction, scored: Score | None, quickly: bool
) -> dict[str, Any]:
    pixels, values = ground.sample
    chosen = most_instructive(Corrector(correction), *np.split(values, [correction.n_estimated]))
    places = to_map(ground.grid, pixels[::-1, chosen].T + 0.5).tolist()
    kinds = [mark.kind for mark in correction.marks]
    summary = (
        f"Corrected by {' and '.join(_counted(kinds.count(k), k) for k in dict.fromkeys(kinds))}."
    )
    doubted, helped = _doubted(correction), None
    warnings = [each["message"] for each in doubted[:_MOST_NAMED]]
    if more := [str(each["id"]) for each in doubted[_MOST_NAMED:]]:
        warnings.append(
            f"{_counted(len(more), 'more correction')} got little weight: {listed(more)}."
        )
    if scored:
        how = f"in {scored.blocks} spatial blocks" if scored.blocks else "one at a time"
        shares = f"{scored.before:.1%} before and {scored.after:.1%} after"
        summary += f" On those left out, {how}, the misplaced share is {shares}."
        helped = (
            None if max(scored.before, scored.after) < _AGREES else scored.after < scored.before
        )
    elif not quickly:
        summary += " With three or more, the run could tell whether that helped."
    if helped is False:
        warnings.append(
            f"The correction did not help where it was left out ({shares}); give more examples of "
            "each kind of ground, or keep the map as it was."
        )
    earlier = (ground.model.correction.outcome or {}) if ground.model.correction else None
    return {
        "count": len(kinds),
        "summary": summary,
        "before": scored and scored.before,
        "after": scored and scored.after,
        "helped": helped,
        "doubted": doubted,
        "suggestions": [{"x": x, "y": y} for x, y in places],
        "warnings": warnings,
        "uncorrected": ground.result.encoding.get("source")
        if earlier is None
        else earlier.get("uncorrected"),
    }


def _doubted(correction: Correction) -> list[dict[str, Any]]:
    """The marks that have next to no effect, the least trusted first."""
    examples = correction.examples
    values = (examples.trust, plants_under(correction, examples), *examples.places)
    trust, plants, x, y = map(correction.per_mark, values)
    found = []
    for index in np.argsort(trust, kind="stable"):
        mark, place = correction.marks[index], {"x": float(x[index]), "y": float(y[index])}
        if trust[index] >= DOUBTED_BELOW or mark.kind == "map":
            continue
        why = (
            "agrees with neither the map nor the others, so it got little weight; take it back, "
            "or add another like it if it is right"
        )
        if plants[index] > ALL_PLANTS:
            why = (
                f"got little weight, since the ground there is {plants[index]:.0%} green plants, "
                "which a class leaves alone; check its place, or give a plot with measured cover"
            )
        about = ", ".join([*([f"'{mark.label}'"] if mark.label else []), f"at {_place(place)}"])
        message = f"{mark.kind.capitalize()} {mark.id} ({about}) {why}."
        found.append({"id": mark.id, **place, "message": message})
    return found


def _place(place: dict[str, float]) -> str:
    return f"x {place['x']:.8g}, y {place['y']:.8g}"


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
