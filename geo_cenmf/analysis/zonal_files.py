"""The table of zones as a CSV file, or as a GeoPackage with the zones' shapes."""

import csv
import io
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.escaping import as_text_cell
from geo_cenmf.reading.vector_layer import Layer
from geo_cenmf.staging import staged

Columns = dict[str, np.ma.MaskedArray]


def check_table_name(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".gpkg"):
        raise GeoCenmfError(
            f"The table cannot be saved as {path.name}; give a name that ends in .csv or .gpkg."
        )


def write_zone_table(path: Path, columns: Columns, zones: Layer) -> None:
    with staged(path) as staging:
        if path.suffix.lower() == ".csv":
            _write_csv(staging.draft(path), columns)
            return
        staging.draft(path).write_bytes(_geopackage(path.stem, columns, zones))
        for ending in ("-wal", "-shm"):  # SQLite would apply an old journal to the new file
            staging.retire(path.with_name(path.name + ending))


def _write_csv(path: Path, columns: Columns) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(as_text_cell, columns))
        writer.writerows(
            zip(*(map(_cell, each.tolist()) for each in columns.values()), strict=True)
        )


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.15g}"
    return value if value is None or isinstance(value, int) else as_text_cell(_text(value))


def _text(value: Any) -> str:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return value.hex() if isinstance(value, bytes) else str(value)


def _geopackage(name: str, columns: Columns, zones: Layer) -> bytes:
    import pyogrio

    # A field called fid becomes the GeoPackage's own row number only if that is what it was.
    taken = {title.casefold() for title in columns}
    keeps_ids = zones.id_field is not None and list(columns)[-1] == zones.id_field
    options = {
        "FID": zones.id_field if keeps_ids else _unused("fid", taken),
        "GEOMETRY_NAME": _unused("geom", taken),
    }
    kind, is_multipart = _geometry_type(zones)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a missing CRS
        pyogrio.raw.write(
            buffer,
            shapely.to_wkb(zones.geometries),
            [_stored(values) for values in columns.values()],
            list(columns),
            field_mask=[np.ma.getmaskarray(values) for values in columns.values()],
            layer=f"zones {name}" if name.lower().startswith(("gpkg", "sqlite_")) else name,
            driver="GPKG",
            geometry_type=kind,
            promote_to_multi=is_multipart,
            crs=zones.crs.to_wkt() if zones.crs else None,
            layer_options=options,
            dataset_options={"VERSION": "1.2"},  # older QGIS warns of later versions
        )
    return buffer.getvalue()


def _unused(title: str, taken: set[str]) -> str:
    return _unused(f"{title}_", taken) if title in taken else title


def _stored(values: np.ma.MaskedArray) -> Any:
    if values.dtype.kind != "O":
        return values.data
    return np.array([None if each is None else _text(each) for each in values.tolist()], object)


def _geometry_type(zones: Layer) -> tuple[str, bool]:
    """The one type that holds every shape, and whether single shapes must be promoted to it."""
    kinds = {shape.geom_type for shape in zones.geometries if shape is not None}
    if len({kind.removeprefix("Multi") for kind in kinds}) != 1:
        return "Unknown", False
    heights = " Z" if shapely.has_z(zones.geometries).any() else ""
    return max(kinds, key=len) + heights, len(kinds) > 1
