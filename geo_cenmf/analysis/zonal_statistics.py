"""The mean cover and the area of each material in each zone."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geo_cenmf.analysis.fraction_maps import open_result
from geo_cenmf.analysis.zonal_files import check_table_name, write_zone_table
from geo_cenmf.analysis.zone_sums import ZoneSums, polygons_of, zone_sums
from geo_cenmf.errors import GeoCenmfError, GeoCenmfWarning
from geo_cenmf.progress import Stage
from geo_cenmf.reading.input_types import Crs, Features
from geo_cenmf.reading.placement import assumed_crs, place_layer
from geo_cenmf.reading.vector_files import as_layer
from geo_cenmf.reading.vector_layer import POLYGON, Layer, simple_parts
from geo_cenmf.reading.vector_sources import files_of
from geo_cenmf.staging import check_writable


def zonal(
    result: xr.Dataset | xr.DataArray | str | os.PathLike[str],
    zones: Features,
    output: str | os.PathLike[str] | None = None,
    *,
    crs: Crs | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """The mean cover and the area of each material in each zone.

    A pixel counts by the share of it that lies in the zone. Zones may overlap, and a point takes
    the pixel that it lies in.

    Parameters
    ----------
    result
        What `unmix` returned, or the path of any raster with a named band of fractions for each
        material.
    zones
        A vector file in any CRS ("file.gpkg|layername=parcels" chooses a layer), a GeoDataFrame,
        shapely geometries, or anything else with `__geo_interface__`.
    output
        A .csv or .gpkg file to write the table to. The GeoPackage keeps the zones' shapes.
    crs
        The CRS of the zones, if they state none or a wrong one.
    overwrite
        Whether to replace `output` if it exists.

    Returns
    -------
    A row for each zone, in their order. Its attributes come first, then each material's mean
    cover from 0 to 1, each material's area (`<material>_area_m2`), the area that had data
    (`data_area_m2`) and that area's share of the zone (`data_share`). Means are NaN in a zone
    without data. `.attrs` holds the `materials`, `notes` and `warnings`.

    Examples
    --------
    >>> import shapely
    >>> cover = xr.DataArray(
    ...     [[[1.0, 0.25]], [[0.0, 0.75]]],
    ...     {"endmember": ["tree", "soil"], "y": [0.5], "x": [0.5, 1.5]},
    ... )
    >>> table = zonal(cover, [shapely.box(0.5, 0, 2, 1), shapely.box(1, 0, 3, 1)])
    >>> table[["tree", "soil", "data_share"]]
       tree  soil  data_share
    0  0.50  0.50         1.0
    1  0.25  0.75         0.5
    """
    if output is not None:
        check_table_name(Path(output))
    maps, layer = open_result(result), as_layer(zones, "the zones", crs)
    if output is not None:
        check_writable([Path(output)], overwrite, [*maps.files, *files_of(zones)])
    shapes = place_layer(maps.grid, layer)
    sums = zone_sums(maps, polygons_of(shapes), len(shapes), Stage.SUMMARISE)
    problems = _zones_without_data(layer, sums, maps.title)

    has_area = np.isin(np.arange(len(shapes)), simple_parts(layer.geometries, POLYGON)[1])
    materials = _distinct(maps.names, ())
    columns, renamed = _columns(layer, materials, sums, has_area)
    if output is not None:
        write_zone_table(Path(output), columns, replace(layer, crs=assumed_crs(maps.grid, layer)))
    table = pd.DataFrame({title: _series(values) for title, values in columns.items()})
    table.attrs = {"materials": materials, "notes": maps.notes + renamed, "warnings": problems}
    for problem in problems:
        warnings.warn(problem, GeoCenmfWarning, stacklevel=2)
    return table


def _zones_without_data(layer: Layer, sums: ZoneSums, title: str) -> list[str]:
    if not sums.pixels.any() and not len(polygons_of(layer.geometries).polygons):
        raise GeoCenmfError(f"{layer.name} holds no polygons or points; choose a layer that does.")
    empty = np.isnan(sums.means[0])
    if empty.all():
        raise GeoCenmfError(
            f"No zone of {layer.name} lies on a pixel of {title} that has data; "
            "check the zones' position and their CRS."
        )
    if not empty.any():
        return []
    return [
        f"The cover is left empty for {empty.sum():,} of the {len(empty):,} zones, which have "
        "no polygon or no pixel with data."
    ]


def _columns(
    layer: Layer, materials: list[str], sums: ZoneSums, has_area: Any
) -> tuple[dict[str, np.ma.MaskedArray], list[str]]:
    """The table, and a note on each attribute that had to give way to one of our columns."""
    titles = [f"{name}_area_{sums.area_unit}" for name in [*materials, "data"]]
    titles = materials + _distinct([*titles, "data_share"], materials)
    areas = np.where(has_area, [*sums.layer_areas, sums.data_area], np.nan)
    areas[:-1, np.isnan(sums.means[0])] = np.nan
    values = [*sums.means.round(7), *areas.round(4), np.nan_to_num(sums.data_share).round(6)]
    # Adding 0 turns a rounded -0 into 0.
    ours = {t: np.ma.masked_invalid(each + 0.0) for t, each in zip(titles, values, strict=True)}

    taken = {title.casefold() for title in ours}
    wanted = [f"zone_{title}" if title.casefold() in taken else title for title in layer.fields]
    new_titles = dict(zip(layer.fields, _distinct(wanted, ours), strict=True))
    attributes = {new: layer.fields[old] for old, new in new_titles.items()}
    # A database's row number is no attribute that the user made, so it goes last.
    last = new_titles.get(layer.id_field or "")
    row_numbers = {last: attributes.pop(last)} if last else {}
    notes = [
        f"The attribute {old!r} is called {new!r} in the table, as its name is taken."
        for old, new in new_titles.items()
        if old != new
    ]
    return attributes | ours | row_numbers, notes


def _distinct(titles: list[str], taken: Iterable[str]) -> list[str]:
    """Numbered where they repeat in any letter case, which a GeoPackage does not tell apart."""
    used, found = {title.casefold() for title in taken}, []
    for title in titles:
        candidate, number = title, 1
        while candidate.casefold() in used:
            number += 1
            candidate = f"{title}_{number}"
        used.add(candidate.casefold())
        found.append(candidate)
    return found


def _series(values: np.ma.MaskedArray) -> Any:
    if values.dtype.kind in "fM":
        return pd.Series(values.data).mask(np.ma.getmaskarray(values))
    if not np.ma.is_masked(values):
        return values.data
    return pd.array(values.tolist()) if values.dtype.kind in "iub" else values.tolist()
