"""Small rasters for the tests of the scene readers."""

import gzip
import json

import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine

from geo_cenmf.errors import GeoCenmfError

UTM = "EPSG:32633"
NORTH_UP = Affine(30, 0, 400_000, 0, -30, 5_800_000)
ROTATED = Affine(1.8656266, 2.4757701, 277811.628, 2.4757701, -1.8656266, 4483607.425)
ENMAP = "ENMAP01-____L2A-DT0000001_20220601T101010Z_001_V010400_20230101T000000Z-"
CENTRES = np.linspace(420, 990, 20)
_ENVI_TYPES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12}
_STORED_AXES = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}


def counts(bands=20, rows=9, columns=13, dtype="int16", seed=0):
    """Stored values in which no pixel is flat and none is a marker."""
    return np.random.default_rng(seed).integers(100, 9000, (bands, rows, columns)).astype(dtype)


def write_tiff(path, values, band_tags=(), **profile):
    values = values[None] if values.ndim == 2 else values
    count, height, width = values.shape
    profile = {"driver": "GTiff", "crs": UTM, "transform": NORTH_UP} | profile
    scales, offsets = profile.pop("scales", None), profile.pop("offsets", None)
    size = {"count": count, "height": height, "width": width, "dtype": values.dtype}
    with rasterio.open(path, "w", **size, **profile) as target:
        target.write(values)
        for index, tags in enumerate(band_tags, 1):
            target.update_tags(index, **tags)
        if scales:
            target.scales, target.offsets = [scales] * count, [offsets or 0] * count
    return path


def envi_header(values, interleave="bsq", **entries):
    bands, lines, samples = values.shape
    header = {
        "samples": samples,
        "lines": lines,
        "bands": bands,
        "data type": _ENVI_TYPES[values.dtype.str[1:]],
        "interleave": interleave,
        "byte order": int(values.dtype.str[0] == ">"),
    } | {key.replace("_", " "): value for key, value in entries.items()}
    listed = {
        key: "{" + ",\n ".join(map(str, value)) + "}" if np.ndim(value) else value
        for key, value in header.items()
    }
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in listed.items())


def write_envi(path, values, interleave="bsq", **entries):
    """Written byte by byte from the format's description, without GDAL."""
    data = bytes(entries.get("header_offset", 0))
    data += values.transpose(_STORED_AXES[interleave]).tobytes()
    path.write_bytes(gzip.compress(data, 1) if entries.get("file_compression") else data)
    path.with_suffix(".hdr").write_text(envi_header(values, interleave, **entries), "utf-8")
    return path


def flags(*rows, value=1):
    mask = np.zeros((9, 13), "uint8")
    mask[list(rows)] = value
    return mask


def band_table(element, width, gain, offset):
    bands = "".join(
        f"<{element}><wavelengthCenterOfBand>{centre}</wavelengthCenterOfBand><{width}>6.5</{width}>"
        f"<{gain}>0.0001</{gain}><{offset}>0.01</{offset}></{element}>"
        for centre in CENTRES
    )
    return f"<bandCharacterisation>{bands}</bandCharacterisation>"


def write_enmap(folder, suffix=""):
    folder.mkdir()
    values = counts()
    values[:, 8] = 0
    write_tiff(folder / f"{ENMAP}SPECTRAL_IMAGE{suffix}.TIF", values, nodata=-32768)
    table = band_table("bandID", "FWHMOfBand", "GainOfBand", "OffsetOfBand")
    statistics = "".join(
        f"<bandID><mean>{mean}</mean><stdDeviation>{spread}</stdDeviation></bandID>"
        for mean, spread in [(0.1, 0.1)] * 19 + [(-1000000, 0)]
    )
    (folder / f"{ENMAP}METADATA.XML").write_text(
        f"<level_X><specific><backgroundValue>0</backgroundValue>{table}</specific>"
        f"<product><bandStatistics>{statistics}</bandStatistics></product></level_X>",
        "utf-8",
    )
    cirrus = flags(1, value=3) + flags(2)
    for name, mask in {"CLOUD": flags(0), "CIRRUS": cirrus, "SNOW": flags(3)}.items():
        write_tiff(folder / f"{ENMAP}QL_QUALITY_{name}{suffix}.TIF", mask)
    return values * 1e-4 + 0.01


def box(left, bottom, right, top):
    ring = [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]]
    return {"type": "Polygon", "coordinates": [ring]}


def pixel_box(rows, columns):
    """The outline of a window of the NORTH_UP grid."""
    (left, right), (top, bottom) = np.array(columns) * 30 + 400_000, 5_800_000 - np.array(rows) * 30
    return box(*map(float, (left, bottom, right, top)))


def write_geojson(path, geometries, properties=None, crs=None):
    features = [
        {"type": "Feature", "geometry": geometry, "properties": about}
        for geometry, about in zip(geometries, properties or [{}] * len(geometries), strict=True)
    ]
    content = {"type": "FeatureCollection", "features": features}
    if crs:
        content["crs"] = {"type": "name", "properties": {"name": crs}}
    path.write_text(json.dumps(content, ensure_ascii=False), "utf-8")
    return path


def refusal(function, *arguments, **keywords):
    """The message with which a call is refused, checked to be one sentence on one line."""
    with pytest.raises(GeoCenmfError) as caught:
        function(*arguments, **keywords)
    message = str(caught.value)
    assert message.endswith(".") and "\n" not in message and ". " not in message, message
    return message
