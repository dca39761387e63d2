"""The spectra of a scene under labelled points and polygons."""

from __future__ import annotations

import os
import uuid
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.footprints import PolygonFootprint, covering_window, place_layer
from geo_cenmf.reading.grid import Grid, grid_of
from geo_cenmf.reading.scenes.chunks import chunk_windows
from geo_cenmf.reading.vector_files import Feature, Layer, is_vector_file, read_layer

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["is_vector_file", "labelled_spectra"]

_LABEL_FIELDS = ("class", "material", "label", "name", "class_name", "classname", "type")


def labelled_spectra(
    cube: xr.DataArray, path: str | os.PathLike[str], class_field: str | None = None
) -> tuple[list[str], NDArray[np.float64], list[str]]:
    """Each feature's label, its mean spectrum (band, feature; NaN in empty bands), and notes.

    A point takes the pixel that it lies in. A polygon takes the pixels whose centres it holds
    or, if it is too small to hold any, those that it touches.
    """
    grid = grid_of(cube)
    layer = place_layer(grid, read_layer(path))
    labels = _labels(layer, class_field)
    sites = [_Site(feature, grid) for feature in layer.features]
    spectra = _mean_spectra(cube, sites)
    # A site on the scene's ragged edge may lack bands that the others have.
    present = np.isfinite(spectra[cube["good_band"].values]).sum(axis=0)
    usable = (present > 0) & (present >= 0.9 * present.max()) & np.array([bool(x) for x in labels])
    kept = [label for label, use in zip(labels, usable, strict=True) if use]
    if lost := sorted(set(labels) - set(kept) - {""}):
        what = f"No site of {', '.join(map(repr, lost[:3]))}" if kept else "No site"
        raise GeoCenmfError(
            f"{what} in {layer.name} lies on a valid pixel of the scene; "
            "check the sites' positions and their CRS."
        )
    note = (
        f"Left out {(~usable).sum()} of the {len(labels)} sites in {layer.name}: they have no "
        "label or no valid pixel."
    )
    return kept, spectra[:, usable], [] if usable.all() else [note]


def _labels(layer: Layer, class_field: str | None) -> list[str]:
    fields = list(dict.fromkeys(key for each in layer.features for key in each.properties))
    field = _label_field(layer, fields, class_field)
    labels = [_as_label(each.properties.get(field)) for each in layer.features]
    if not any(labels):
        raise GeoCenmfError(f"The field {field!r} of {layer.name} is empty; label the sites in it.")
    return labels


def _label_field(layer: Layer, fields: list[str], asked: str | None) -> str:
    if asked in fields:
        return str(asked)
    by_lower_case = {field.strip().lower(): field for field in fields}
    for name in [asked.strip().lower()] if asked else _LABEL_FIELDS:
        if name in by_lower_case:
            return by_lower_case[name]
    textual = [
        f for f in fields if any(isinstance(e.properties.get(f), str) for e in layer.features)
    ]
    if not asked and len(textual or fields) == 1:
        return (textual or fields)[0]
    if not fields:
        raise GeoCenmfError(f"{layer.name} has no fields; add one that names each site's material.")
    problem = f"has no field {asked!r}" if asked else "does not show which field holds the labels"
    raise GeoCenmfError(
        f"{layer.name} {problem}; give one of {', '.join(fields[:12])} as --class-field."
    )


def _as_label(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value).strip()


class _Site:
    """The pixels of one feature."""

    def __init__(self, feature: Feature, grid: Grid) -> None:
        points = feature.points[np.isfinite(feature.points).all(axis=1)]
        self.cells = np.floor(points)
        self.footprint = PolygonFootprint(feature.polygons)
        if feature.polygons and not self.footprint.touches(grid):
            self.footprint = PolygonFootprint(feature.polygons, all_touched=True)
        corners = [self.cells, self.cells + 1, self.footprint.boxes.reshape(-1, 2)]
        self.window = covering_window(grid, np.concatenate(corners))

    def overlap(self, rows: slice, columns: slice) -> tuple[int, int, int, int] | None:
        """The top, bottom, left and right of the site's box within a chunk."""
        if self.window is None:
            return None
        down, across = self.window
        top, bottom = max(rows.start, down.start), min(rows.stop, down.stop)
        left, right = max(columns.start, across.start), min(columns.stop, across.stop)
        return (top, bottom, left, right) if top < bottom and left < right else None

    def pixels(self, rows: slice, columns: slice) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The site's rows and columns in a chunk, counted from that chunk's corner."""
        top, bottom, left, right = self.overlap(rows, columns) or (0, 0, 0, 0)
        inside = self.footprint(slice(top, bottom), slice(left, right))
        here = ((self.cells >= (left, top)) & (self.cells < (right, bottom))).all(axis=1)
        across, down = (self.cells[here] - (left, top)).astype(int).T
        inside[down, across] = True
        down, across = np.nonzero(inside)
        return down + top - rows.start, across + left - columns.start


def _mean_spectra(cube: xr.DataArray, sites: list[_Site]) -> NDArray[np.float64]:
    """Reads each chunk that holds a site once, however many sites it holds."""
    import dask

    blocks, tasks = cube.data.to_delayed()[0], []
    for position, rows, columns in chunk_windows(cube.data.chunks):
        near = {index: site for index, site in enumerate(sites) if site.overlap(rows, columns)}
        if near:
            add_up = partial(_sums, near, rows, columns)
            tasks.append(dask.delayed(add_up, name=f"sites-{uuid.uuid4().hex}")(blocks[position]))
    totals = np.zeros((2, cube.sizes["band"], len(sites)))
    for found in dask.compute(*tasks):
        for index, sums in found.items():
            totals[:, :, index] += sums
    with np.errstate(invalid="ignore"):
        return totals[0] / totals[1]


def _sums(
    sites: dict[int, _Site], rows: slice, columns: slice, values: NDArray[np.float32]
) -> dict[int, Any]:
    """For each site, the sum and the count of its values in each band."""
    found = {}
    for index, site in sites.items():
        down, across = site.pixels(rows, columns)
        pixels = values[:, down, across]
        found[index] = np.nansum(pixels, axis=1, dtype=float), np.isfinite(pixels).sum(axis=1)
    return found
