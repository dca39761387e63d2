"""A scene: what is known about it, where each fact came from, and how to read it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from geo_cenmf.reading.grid import IDENTITY, Grid
from geo_cenmf.reading.scenes.checks import check_reader
from geo_cenmf.reading.scenes.chunks import default_chunks
from geo_cenmf.reading.scenes.decoding import Decoder, blank
from geo_cenmf.reading.scenes.reader import Reader, is_remote, shown
from geo_cenmf.reading.wavelengths import (
    named_unit,
    settle_unit,
    to_nanometres,
    widths_to_nanometres,
)

BandValues = NDArray[np.float64]

_WORDS = {
    "wavelengths_nm": "wavelengths",
    "fwhm_nm": "band widths",
    "bad_bands": "bad-band flags",
    "scale": "scale factors",
    "offset": "offsets",
    "nodata": "nodata values",
}
_SAYS_NOTHING = {"scale": 1.0, "offset": 0.0}  # GDAL reports these for files that have neither
_ONE_FOR_ALL_BANDS = {"scale", "offset", "nodata"}


@dataclass(frozen=True)
class Flag:
    """Drops the pixels in which any of a raster's `bands` (from 0) holds one of `values`."""

    reader: Reader
    values: tuple[float, ...] = (1,)
    bands: tuple[int, ...] = (0,)

    def __call__(self, rows: slice, columns: slice) -> NDArray[np.bool_]:
        first = min(self.bands)
        codes = self.reader.read(rows, columns, slice(first, max(self.bands) + 1))
        return np.logical_or.reduce(np.isin(codes[np.subtract(self.bands, first)], self.values))


@dataclass
class Scene:
    """Metadata and a reader. Holds no open file, so it pickles.

    `facts` has one value per band under any of: wavelengths_nm, fwhm_nm, bad_bands (1 = bad),
    scale, offset and nodata. Reflectance is the stored value times scale, plus offset.
    """

    product: str
    reader: Reader
    grid: Grid
    files: list[str] = field(default_factory=list)
    facts: dict[str, BandValues] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    masks: list[Flag] = field(default_factory=list)
    cloud_masks: list[Flag] = field(default_factory=list)
    zero_marks_single_bands: bool = False
    zero_is_fill: bool | None = None  # None until a product or a look at the pixels settles it

    def __post_init__(self) -> None:
        check_reader(self.reader)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.reader.shape

    @property
    def good_bands(self) -> NDArray[np.bool_]:
        return self.facts.get("bad_bands", np.zeros(self.shape[0])) == 0

    @property
    def default_chunks(self) -> tuple[int, int]:
        return default_chunks(self.shape, self.reader.block, is_remote(self.reader.address))

    @property
    def decoder(self) -> Decoder:
        scales, offsets, nodata = (self.facts.get(name) for name in ("scale", "offset", "nodata"))
        zero_rules = (self.zero_marks_single_bands, self.zero_is_fill is not False)
        return Decoder(self.good_bands, scales, offsets, nodata, *zero_rules)

    def read(self, rows: slice, columns: slice) -> NDArray[np.float32]:
        """Reflectance (band, row, column) in a window, NaN where there is no data."""
        values = self.decoder(self.reader.read(rows, columns), overwrite=True)
        if dropped := [mask(rows, columns) for mask in self.masks + self.cloud_masks]:
            blank(values, np.logical_or.reduce(dropped))
        return values

    def learn(self, source: str, **facts: ArrayLike | None) -> None:
        """Take these facts from a source, except those that an earlier one has given."""
        for name, given in facts.items():
            if (
                name not in self.facts
                and (values := self._checked(name, given, source)) is not None
            ):
                self.facts[name], self.sources[name] = values, source

    def learn_wavelengths(
        self, source: str, centres: ArrayLike | None, widths: ArrayLike | None, unit: str | None
    ) -> None:
        """Like `learn`, for band centres and widths in a unit that may be missing or wrong."""
        if "wavelengths_nm" not in self.facts:
            if (checked := self._checked("wavelengths_nm", centres, source)) is None:
                return
            settled = settle_unit(checked, unit)
            inferred = "" if settled == named_unit(unit) else f" ({settled}, judged by their size)"
            self.learn(source + inferred, wavelengths_nm=to_nanometres(checked, unit))
        if "fwhm_nm" in self.facts or (widths := self._checked("fwhm_nm", widths, source)) is None:
            return
        if centres is None or np.size(centres) != self.shape[0]:
            centres, unit = self.facts["wavelengths_nm"], "nm"
        self.learn(source, fwhm_nm=widths_to_nanometres(widths, centres, unit))

    def learn_grid_source(self, source: str) -> None:
        """Record where the size, and any georeferencing, came from."""
        self.sources["shape"] = source
        if self.grid.transform != IDENTITY or self.grid.gcps or self.grid.rpcs:
            self.sources["georeferencing"] = source

    def add_cloud_mask(self, source: str, mask: Flag) -> None:
        """Use one of the product's cloud masks, if it has the scene's size."""
        if mask.reader.shape[1:] != self.shape[1:] or mask.reader.shape[0] <= max(mask.bands):
            self.notes.append(f"The cloud mask {source} was ignored: it does not fit the image.")
            return
        self.cloud_masks.append(mask)
        self._add_source("cloud_mask", source)

    def _add_source(self, fact: str, source: str) -> None:
        earlier = self.sources.get(fact)
        self.sources[fact] = f"{earlier} and {source}" if earlier else source

    def flag_bad(self, source: str, bad: NDArray[np.bool_]) -> None:
        """Add to the bad bands."""
        if bad.any():
            self.facts["bad_bands"] = (bad | ~self.good_bands).astype(float)
            self._add_source("bad_bands", source)

    def _checked(self, name: str, given: ArrayLike | None, source: str) -> BandValues | None:
        if given is None or not np.size(given):
            return None
        values, count = np.asarray(given, dtype=float).ravel(), self.shape[0]
        if values.size == 1 and name in _ONE_FOR_ALL_BANDS:
            values = np.repeat(values, count)
        if (values == _SAYS_NOTHING.get(name)).all() or (
            name == "nodata" and np.isnan(values).all()
        ):
            return None
        if values.size != count:
            problem = f"there are {values.size} for {count} bands"
        elif name != "nodata" and not np.isfinite(values).all():
            problem = "some are not numbers"
        elif name in ("wavelengths_nm", "fwhm_nm", "scale") and not (values > 0).any():
            problem = "none is above zero"
        elif name == "bad_bands" and values.all():
            problem = "they leave no band"
        else:
            return values
        self.notes.append(f"The {_WORDS[name]} in {source} were ignored, because {problem}.")
        return None

    def describe(self) -> dict[str, Any]:
        """Everything that was understood, ready for JSON."""
        grid, facts = self.grid, {name: values.tolist() for name, values in self.facts.items()}
        crs = grid.map_crs
        return {
            "kind": "scene",
            "product": self.product,
            "path": shown(self.reader.address),
            "shape": list(self.shape),
            "dtype": self.reader.dtype.name,
            "crs": crs.to_string() if crs else None,
            "transform": None if grid.transform == IDENTITY else list(grid.transform[:6]),
            "ground_control_points": len(grid.gcps),
            "wavelengths_nm": facts.get("wavelengths_nm"),
            "fwhm_nm": facts.get("fwhm_nm"),
            **{name: _one_if_same(facts.get(name)) for name in ("scale", "offset", "nodata")},
            "bad_bands": (np.flatnonzero(~self.good_bands) + 1).tolist(),
            "cloud_mask": bool(self.cloud_masks),
            "files": self.files,
            "notes": self.notes,
            "sources": self.sources,
        }


def _one_if_same(values: list[float] | None) -> Any:
    finite = [value if np.isfinite(value) else None for value in values or [np.nan]]
    return finite[0] if len(set(finite)) == 1 else finite
