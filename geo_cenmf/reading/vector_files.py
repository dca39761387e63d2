"""Points and polygons from GeoJSON, Shapefile and GeoPackage."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.crs import CRS

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.envi_header import find_ignoring_case
from geo_cenmf.reading.geopackage import has_features, read_geopackage
from geo_cenmf.reading.grid import parse_crs
from geo_cenmf.reading.scenes.reader import failing_plainly
from geo_cenmf.reading.text import decode_text, read_text

Points = NDArray[np.float64]  # (n, 2): x and y, or columns and rows
Record = tuple[Mapping[str, Any], Mapping[str, Any] | None]  # properties, GeoJSON geometry

_MAX_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Feature:
    properties: Mapping[str, Any]
    points: Points
    polygons: list[list[Points]]  # each an outline, then its holes

    def rings(self) -> list[Points]:
        return [ring for rings in self.polygons for ring in rings]


@dataclass(frozen=True)
class Layer:
    name: str
    crs: CRS | None  # None if the file names none
    features: list[Feature]

    def _arrays(self) -> list[Points]:
        return [array for each in self.features for array in (each.points, *each.rings())]

    def could_be_degrees(self) -> bool:
        return all((np.abs(array) <= (360, 90)).all() for array in self._arrays())

    def longest_edge(self) -> float:
        rings = [ring for each in self.features for ring in each.rings() if np.isfinite(ring).all()]
        return max((float(np.abs(np.diff(ring, axis=0)).max()) for ring in rings), default=0.0)

    def moved(self, move: Callable[[Points], Points]) -> "Layer":
        """With every coordinate moved, in one call."""
        arrays = self._arrays()
        ends = np.cumsum([len(array) for array in arrays])
        with np.errstate(invalid="ignore"):
            pieces = iter(np.split(move(np.concatenate(arrays)), ends[:-1]))
        return self._rebuilt(lambda _: next(pieces), lambda _: next(pieces))

    def densified(self, pieces: int) -> "Layer":
        """With each edge cut into pieces, except in rings that are detailed already."""

        def cut(ring: Points) -> Points:
            if len(ring) > 1000:
                return ring
            steps = np.linspace(0, len(ring) - 1, (len(ring) - 1) * pieces + 1)
            return np.column_stack([np.interp(steps, range(len(ring)), axis) for axis in ring.T])

        return self._rebuilt(lambda points: points, cut)

    def _rebuilt(
        self, points: Callable[[Points], Points], ring: Callable[[Points], Points]
    ) -> "Layer":
        features = [
            Feature(each.properties, points(each.points), [[*map(ring, p)] for p in each.polygons])
            for each in self.features
        ]
        return replace(self, features=features)


def is_vector_file(path: str | os.PathLike[str]) -> bool:
    """Whether a file holds features, as opposed to a raster, a library or a model."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix == ".gpkg" and path.is_file():
        return has_features(path)
    if suffix == ".json" and path.is_file():
        with path.open("rb") as file:
            start = decode_text(file.read(2**16))
        return any(f'"{word}"' in start for word in ("FeatureCollection", "coordinates"))
    return suffix in (".geojson", ".shp", ".gpkg")


def read_layer(path: str | os.PathLike[str]) -> Layer:
    """A file's points and polygons. Lines, and features without a geometry, are left out."""
    path = Path(path)
    if not path.is_file():
        raise GeoCenmfError(f"{path} does not exist; check the path.")
    read = {".shp": _read_shapefile, ".gpkg": read_geopackage}.get(path.suffix.lower(), _read_json)
    with failing_plainly(str(path)):
        crs, records = read(path)
        features = [_feature(*record) for record in records]
    if not (features := [each for each in features if each.points.size or each.polygons]):
        raise GeoCenmfError(f"{path} holds no points or polygons; choose a layer that does.")
    return Layer(path.name, parse_crs(crs) if crs else None, features)


def _read_json(path: Path) -> tuple[str | None, list[Record]]:
    try:
        content = json.loads(read_text(path, _MAX_BYTES))
        features = content.get("features", [content])
        about = (content.get("crs") or {}).get("properties", {})
        records = [(each.get("properties") or {}, each.get("geometry", each)) for each in features]
    except (ValueError, AttributeError, TypeError) as error:
        raise GeoCenmfError(f"{path} is not valid GeoJSON ({error}); export it again.") from None
    return about.get("name") or (f"EPSG:{about['code']}" if "code" in about else None), records


def _read_shapefile(path: Path) -> tuple[str | None, list[Record]]:
    import shapefile

    prj, cpg, dbf, shx = (
        find_ignoring_case(path.parent, f"{path.stem}.{suffix}")
        for suffix in ("prj", "cpg", "dbf", "shx")
    )
    with ExitStack() as stack:
        parts = {"shp": path, "dbf": dbf, "shx": shx}
        files: Any = {key: stack.enter_context(at.open("rb")) for key, at in parts.items() if at}
        # Latin-1 keeps the bytes as they are, to be decoded below like any text of unknown origin.
        reader = shapefile.Reader(**files, encoding="latin-1")
        shapes = [each.__geo_interface__ if each.points else None for each in reader.iterShapes()]
        rows: list[Any] = [{}] * len(shapes)
        if dbf:  # an edit in place marks a row as deleted, and leaves its shape where it was
            records = [row for row in reader.iterRecords() if row is not None]
            rows, shapes = [row.as_dict() for row in records], [shapes[row.oid] for row in records]
    code_page = read_text(cpg).strip() if cpg else ""
    rows = [{_text(k, code_page): _text(v, code_page) for k, v in row.items()} for row in rows]
    return read_text(prj).strip() if prj else None, list(zip(rows, shapes, strict=True))


def _text(value: Any, code_page: str) -> Any:
    if not isinstance(value, str):
        return value
    raw = value.encode("latin-1")
    try:
        return raw.decode(f"cp{code_page}" if code_page.isdigit() else code_page)
    except (LookupError, UnicodeDecodeError):
        return decode_text(raw)


def _feature(properties: Mapping[str, Any], geometry: Mapping[str, Any] | None) -> Feature:
    points, polygons = [], []
    for kind, coordinates in _simple_parts(geometry):
        if kind == "Point":
            points.append(coordinates[:2])
        elif kind == "Polygon" and len(coordinates[0]) >= 3:
            polygons.append([_closed(ring) for ring in coordinates if len(ring) >= 3])
    return Feature(properties, np.array(points, dtype=float).reshape(-1, 2), polygons)


def _simple_parts(geometry: Mapping[str, Any] | None) -> Iterator[tuple[str, Any]]:
    if not geometry:
        return
    for member in geometry.get("geometries", []):
        yield from _simple_parts(member)
    kind, coordinates = geometry.get("type", ""), geometry.get("coordinates") or []
    for part in coordinates if kind.startswith("Multi") else [coordinates]:
        if len(part):
            yield kind.removeprefix("Multi"), part


def _closed(ring: Any) -> Points:
    points = np.array([position[:2] for position in ring], dtype=float)
    return (
        points
        if len(points) > 3 and (points[0] == points[-1]).all()
        else points[[*range(len(points)), 0]]
    )
