"""GeoTIFF, COG, VRT and any other raster that GDAL reads, with its sidecar files."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp, Interleaving, MaskFlags
from rasterio.errors import RasterioIOError

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.envi_header import find_header
from geo_cenmf.reading.grid import Grid
from geo_cenmf.reading.scenes import stac
from geo_cenmf.reading.scenes.checks import check_shape
from geo_cenmf.reading.scenes.chunks import blocks_fit_chunks
from geo_cenmf.reading.scenes.envi import (
    describes_type,
    grid_from_header,
    open_envi,
    read_image_header,
)
from geo_cenmf.reading.scenes.gdal import GdalMaskReader, GdalReader, open_dataset
from geo_cenmf.reading.scenes.metadata import (
    learn_from_dataset,
    learn_from_header,
    learn_from_names,
    to_number,
)
from geo_cenmf.reading.scenes.reader import file_name, is_remote, shown
from geo_cenmf.reading.scenes.scene import Flag, Scene
from geo_cenmf.reading.scenes.tiff_layout import check_tiff_length, is_tiff

# Files that stay what they are although a header of the same name lies beside them.
_SELF_DESCRIBING = {".vrt", ".jp2", ".png", ".jpg", ".jpeg", ".gpkg", ".xml", ".json", ".csv"}
_SOURCES_CHECKED = 1000
_ENCODING_KEY = re.compile("scale factor|gain values|offset values|ignore value")
_CONTAINERS = {"HDF5", "HDF5Image", "netCDF", "Zarr"}  # GDAL would guess at their axes


def open_image(path: Path) -> Scene:
    """One local image file of any ordinary format."""
    if is_tiff(path):
        check_tiff_length(path)
    elif header := _own_envi_header(path):
        return open_envi(path, header)
    return open_raster(str(path))


def _own_envi_header(path: Path) -> Path | None:
    return None if path.suffix.lower() in _SELF_DESCRIBING else _envi_header(path)


def _envi_header(path: Path) -> Path | None:
    if header := find_header(path):
        with header.open("rb") as file:
            # Esri's .bil has a .hdr too, in a syntax of its own that GDAL reads.
            if not re.search(rb"(?im)^\s*nrows\s+\d", file.read(4096)):
                return header
    return None


def open_raster(address: str) -> Scene:
    """A raster through GDAL. The address may be a URL or a path within an archive."""
    path = None if is_remote(address) or address.startswith("/vsi") else Path(address)
    name = file_name(address)
    with _recognised(address) as dataset:
        product = "GeoTIFF" if dataset.driver == "GTiff" else dataset.driver
        scene = Scene(product, _reader(address, dataset), Grid.of_dataset(dataset))
        scene.files = [file for file in dataset.files if path and Path(file).is_file()]
        scene.learn_grid_source(name)
        if path:
            scene.learn(name, nodata=[to_number(value) for value in dataset.nodatavals])
            _learn_from_header_beside(scene, path)
        learn_from_dataset(scene, dataset, name)
        if path and (item := stac.find_item(path)):
            stac.learn_from_item(scene, item, path)
        learn_from_names(scene, dataset.descriptions, f"band names in {name}")
        _add_masks(scene, dataset, name)
    if product == "VRT":
        _follow_sources(scene)
    return scene


@contextmanager
def _recognised(address: str) -> Iterator[Any]:
    try:
        with open_dataset(address) as dataset:
            yield dataset
    except RasterioIOError as error:
        if "not recognized" not in str(error):
            raise
        raise GeoCenmfError(
            f"{shown(address)} is not an image in a known format; choose the scene's main file "
            "or, for ENVI data, put its .hdr beside it."
        ) from None


def _reader(address: str, dataset: Any) -> GdalReader:
    if dataset.driver in _CONTAINERS:
        raise GeoCenmfError(
            f"{shown(address)} is {dataset.driver}, which must be on disk; download it first."
        )
    shape = (dataset.count, dataset.height, dataset.width)
    check_shape(address, *shape)
    types = {"complex64" if "complex" in name else name for name in dataset.dtypes}
    by_pixel = dataset.interleaving == Interleaving.pixel
    rows, columns = dataset.block_shapes[0]
    block = (dataset.count if by_pixel else 1, rows, columns)
    return GdalReader(address, shape, np.result_type(*types), block, len(types) > 1)


def _learn_from_header_beside(scene: Scene, path: Path) -> None:
    """ENVI writes a header beside the TIFFs that it exports, and GDAL ignores it."""
    if not (header_path := _envi_header(path)):
        return
    try:
        header = read_image_header(header_path)
    except GeoCenmfError:
        scene.notes.append(f"{header_path.name} was ignored: it is not an ENVI header.")
        return
    if not describes_type(header, scene.reader.dtype):  # the image was converted since
        header = {key: header[key] for key in header if not _ENCODING_KEY.search(key)}
    bands, height, width = scene.shape
    if to_number(header.get("bands", bands)) != bands:
        scene.notes.append(f"{header_path.name} was ignored: it describes another number of bands.")
        return
    scene.files.append(str(header_path))
    learn_from_header(scene, header, header_path.name)
    same_size = [to_number(header.get(key)) for key in ("lines", "samples")] == [height, width]
    if "georeferencing" not in scene.sources and "map info" in header and same_size:
        scene.grid = grid_from_header(header, height, width)
        scene.sources["georeferencing"] = header_path.name


def _add_masks(scene: Scene, dataset: Any, name: str) -> None:
    reader, (count, height, width) = scene.reader, scene.shape
    if dataset.mask_flag_enums[0] == [MaskFlags.per_dataset]:
        mask = GdalMaskReader(reader.address, (1, height, width), np.dtype("u1"), None)
        scene.masks.append(Flag(mask, values=(0,)))
        scene.sources["mask"] = f"mask band of {name}"
    if count > 1 and dataset.colorinterp[-1] == ColorInterp.alpha and _is_on_or_off(scene):
        scene.masks.append(Flag(reader, values=(0,), bands=(count - 1,)))
        scene.sources["mask"] = f"alpha band of {name}"
        scene.flag_bad(f"alpha band of {name}", np.arange(count) == count - 1)


def _is_on_or_off(scene: Scene) -> bool:
    """GDAL labels the last of four byte bands as alpha by default, even if it is infrared."""
    count, height, width = scene.shape
    if count != 4:
        return True
    rows, columns = (slice(size // 2, min(size, size // 2 + 64)) for size in (height, width))
    return bool(np.isin(scene.reader.read(rows, columns)[-1], (0, 255, 65535)).all())


def _follow_sources(scene: Scene) -> None:
    """Check the files behind a VRT, and chunk it as the first of them is stored."""
    sources = [Path(file) for file in scene.files[1:_SOURCES_CHECKED]]
    images = [path for path in sources if path.suffix.lower() not in {".hdr", ".xml", ".ovr"}]
    for path in images:
        if is_tiff(path):
            check_tiff_length(path)
        elif header := _own_envi_header(path):
            open_envi(path, header)
    for path in images[:1]:
        with suppress(RasterioIOError, GeoCenmfError), open_dataset(str(path)) as source:
            block = _reader(str(path), source).block
            if blocks_fit_chunks(scene.shape, block):
                scene.reader = replace(scene.reader, block=block)
