"""The features of a GeoPackage, which is SQLite with geometries in well-known binary."""

import io
import struct
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.scenes.reader import failing_plainly

_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
_POINT, _LINE, _POLYGON, _COLLECTIONS = 1, 2, 3, (4, 5, 6, 7)


def has_features(path: Path) -> bool:
    with failing_plainly(str(path)), closing(_connect(path)) as database:
        query = "SELECT 1 FROM gpkg_contents WHERE data_type = 'features'"
        return database.execute(query).fetchone() is not None


def read_geopackage(path: Path) -> tuple[str | None, list[Any]]:
    """The CRS of the file's one layer, and each feature's properties and GeoJSON geometry."""
    with closing(_connect(path)) as database:
        layers = database.execute(
            "SELECT table_name, column_name, organization, organization_coordsys_id, definition "
            "FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)"
        ).fetchall()
        if len(layers) != 1:
            names = ", ".join(layer[0] for layer in layers[:5])
            raise GeoCenmfError(
                f"{path} holds {len(layers)} vector layers ({names}); "
                "save the one that you mean as a file of its own."
            )
        table, column, authority, code, definition = layers[0]
        quoted = '"' + table.replace('"', '""') + '"'
        cursor = database.execute(f"SELECT * FROM {quoted}")  # nosec B608
        fields = [field[0] for field in cursor.description]
        rows = [dict(zip(fields, row, strict=True)) for row in cursor]
    records = [(row, _geometry(row.pop(column))) for row in rows]
    if str(authority).upper() == "EPSG":
        return f"EPSG:{code}", records
    return definition if str(definition).startswith(
        ("PROJ", "GEO", "COMP", "BOUND")
    ) else None, records


def _connect(path: Path) -> Any:
    import sqlite3

    # Opened as immutable, SQLite leaves no journal files beside the input. But a layer that is
    # open in QGIS has its latest edits in such a file, which must then be read.
    mode = "mode=ro" if path.with_name(f"{path.name}-wal").exists() else "immutable=1"
    location = path.absolute().as_uri().removeprefix("file:")
    prefix = "" if location.startswith("///") else "//"  # a network share is not a URI's host
    return sqlite3.connect(f"file:{prefix}{location}?{mode}", uri=True)


def _geometry(blob: bytes | None) -> dict[str, Any] | None:
    if not blob or blob[3] & 0b10000:  # flagged as empty
        return None
    return _well_known(io.BytesIO(blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 0b111] :]))


def _well_known(stream: io.BytesIO) -> dict[str, Any]:
    order = "<" if stream.read(1) == b"\1" else ">"

    def count() -> int:
        return int(struct.unpack(f"{order}I", stream.read(4))[0])

    extra, kind = divmod(count(), 1000)
    size = (2, 3, 3, 4)[extra]  # plain, with Z, with M, with both

    def positions(number: int) -> Any:
        return np.frombuffer(stream.read(8 * size * number), f"{order}f8").reshape(number, size)

    if kind == _POINT:
        return {"type": "Point", "coordinates": positions(1)[0].tolist()}
    if kind == _LINE:
        return {"type": "LineString", "coordinates": positions(count()).tolist()}
    if kind == _POLYGON:
        return {"type": "Polygon", "coordinates": [positions(count()) for _ in range(count())]}
    if kind in _COLLECTIONS:
        members = [_well_known(stream) for _ in range(count())]
        return {"type": "GeometryCollection", "geometries": members}
    raise GeoCenmfError("The layer holds curved shapes; convert them to straight segments first.")
