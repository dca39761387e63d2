"""The names of a class map's values, from wherever GDAL, QGIS or ArcGIS keep them."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.libraries import titles
from geo_cenmf.reading.libraries.cells import is_number
from geo_cenmf.reading.text import read_bytes
from geo_cenmf.reading.vector_layer import as_label
from geo_cenmf.reading.vector_sources import Source, readable


def names_of_codes(band: Element | None, raster: Path) -> dict[int, str]:
    """`band` is the raster's first band as GDAL describes it in a VRT."""
    if band is None:
        return {}
    categories = [each.text or "" for each in band.iterfind("CategoryNames/Category")]
    table = _gdal_table(band) or _arcgis_table(raster)
    found = dict(enumerate(categories)) or _names_in(table) or _qgis_palette(raster)
    return {code: name.strip() for code, name in found.items() if _is_name(name)}


def _is_name(text: str) -> bool:
    return bool(text.strip()) and not is_number(text)


def _gdal_table(band: Element) -> dict[str, Sequence[str]]:
    fields = [each.findtext("Name", "") for each in band.iterfind(".//FieldDefn")]
    rows = [[cell.text or "" for cell in row] for row in band.iterfind(".//Row")]
    return dict(zip(fields, zip(*rows, strict=False), strict=False))


def _arcgis_table(raster: Path) -> dict[str, Sequence[str]]:
    path = raster.with_name(f"{raster.name}.vat.dbf")
    if not path.is_file():
        return {}
    import pyogrio

    with readable(Source(str(path), {})) as (address,):
        meta, _, _, columns = pyogrio.raw.read(address)
    texts = ([as_label(value) for value in column.tolist()] for column in columns)
    return dict(zip(meta["fields"], texts, strict=True))


def _names_in(columns: dict[str, Sequence[str]]) -> dict[int, str]:
    worded = [title for title, cells in columns.items() if any(map(_is_name, cells))]
    if not worded:
        return {}
    names = columns[titles.class_field(worded) or worded[0]]
    values = next((cells for title, cells in columns.items() if title.lower() == "value"), None)
    return _by_code(zip(values or map(str, range(len(names))), names, strict=True))


def _qgis_palette(raster: Path) -> dict[int, str]:
    try:
        style = ElementTree.fromstring(read_bytes(raster.with_suffix(".qml")))
    except (GeoCenmfError, ElementTree.ParseError, ValueError, LookupError):
        return {}
    entries = style.iterfind(".//colorPalette/paletteEntry")
    return _by_code((each.get("value", ""), each.get("label", "")) for each in entries)


def _by_code(pairs: Iterable[tuple[str, str]]) -> dict[int, str]:
    return {int(float(code)): name for code, name in pairs if re.fullmatch(r"-?\d+(\.0*)?", code)}
