"""EMIT L2A reflectance, put on its map grid through the product's lookup table."""

import re
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray
from rasterio.transform import Affine

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.envi_header import find_ignoring_case
from geo_cenmf.reading.grid import Grid, parse_crs
from geo_cenmf.reading.scenes.containers import PLANE
from geo_cenmf.reading.scenes.geolocation import FILL, OrthoReader
from geo_cenmf.reading.scenes.hdf5 import (
    attribute,
    dataset_reader,
    open_hdf5,
    required,
    small_value,
)
from geo_cenmf.reading.scenes.metadata import as_bad
from geo_cenmf.reading.scenes.raw import BIP
from geo_cenmf.reading.scenes.reader import Reader, failing_plainly
from geo_cenmf.reading.scenes.scene import Flag, Scene
from geo_cenmf.reading.scenes.unpacked import for_random_access

_CLOUD, _CIRRUS, _WATER, _SPACECRAFT, _DILATED_CLOUD, _AGGREGATE = 0, 1, 2, 3, 4, 7


def open_product(path: Path) -> Scene | None:
    with open_hdf5(path) as file:
        if "location/glt_x" not in file:
            return None
        name = next((name for name in ("reflectance", "radiance") if name in file), None)
        cube = file[name or _refuse_companion(path)]
        tables = [required(file.get(f"location/glt_{axis}"), f"glt_{axis}", path) for axis in "yx"]
        table = [for_random_access(dataset_reader(path, each, PLANE)) for each in tables]
        reader = OrthoReader.of(dataset_reader(path, cube, BIP), *table)
        scene = Scene(
            "EMIT L2A" if name == "reflectance" else "EMIT L1B", reader, _grid(file, reader)
        )
        centres, widths, good = (
            small_value(file, f"sensor_band_parameters/{key}")
            for key in ("wavelengths", "fwhm", "good_wavelengths")
        )
        scene.learn(path.name, nodata=attribute(cube, "_FillValue") or FILL, bad_bands=as_bad(good))
    scene.learn_wavelengths(path.name, centres, widths, "nm")
    scene.learn_grid_source(f"lookup table in {path.name}")
    scene.files.append(str(path))
    _add_clouds(scene, reader, path)
    return scene


def _refuse_companion(path: Path) -> NoReturn:
    main = re.sub("_(MASK|RFLUNCERT)_", "_RFL_", path.name)
    wanted = main if main != path.name else "the EMIT_L2A_RFL file"
    raise GeoCenmfError(f"{path} is an EMIT file that holds no reflectance; choose {wanted}.")


def _grid(file: Any, reader: Reader) -> Grid:
    terms = required(attribute(file, "geotransform"), "geotransform", Path(reader.address))
    transform = Affine.from_gdal(*(float(term) + 0.0 for term in terms))  # + 0.0 turns -0 into 0
    crs = parse_crs(attribute(file, "spatial_ref") or "EPSG:4326")
    return Grid.regular(*reader.shape[1:], transform, crs)


def _add_clouds(scene: Scene, reader: OrthoReader, path: Path) -> None:
    name = re.sub("L2A_RFL|L1B_RAD", "L2A_MASK", path.name, flags=re.IGNORECASE)
    if name == path.name or not (mask_path := find_ignoring_case(path.parent, name)):
        return
    with failing_plainly(str(mask_path)), open_hdf5(mask_path) as file:
        flags = dataset_reader(mask_path, required(file.get("mask"), "mask", mask_path), BIP)
    scene.files.append(str(mask_path))
    if flags.shape[1:] == reader.sensor.shape[1:]:
        flags = OrthoReader.of(flags, reader.sensor_rows, reader.sensor_columns)
        scene.add_cloud_mask(mask_path.name, _Clouds(flags, bands=(_AGGREGATE,)))
    else:
        scene.notes.append(f"The cloud mask {mask_path.name} was ignored: it is of another size.")


class _Clouds(Flag):
    """The aggregate flag also covers water, which is a material to us."""

    def __call__(self, rows: slice, columns: slice) -> NDArray[np.bool_]:
        flags = self.reader.read(rows, columns) == 1
        hidden = flags[[_CLOUD, _CIRRUS, _SPACECRAFT, _DILATED_CLOUD]].any(axis=0)
        return hidden | (flags[_AGGREGATE] & ~flags[_WATER])
