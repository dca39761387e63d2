"""Arrays that users opened or built themselves, brought to the form of a cube."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.cube import DIMS, labelled
from geo_cenmf.reading.grid import Grid, grid_of
from geo_cenmf.reading.scenes import Scene, open_scene
from geo_cenmf.reading.scenes.cf import (
    axis_order,
    learn_from_attrs,
    learn_from_coords,
    with_implied_crs,
)
from geo_cenmf.reading.scenes.chunks import blocks_fit_chunks, default_chunks
from geo_cenmf.reading.scenes.fill_probe import probe_fill
from geo_cenmf.reading.scenes.reader import Reader, ReadWindow

_PROBED_PIXELS = 128
_UNSCALED_ABOVE = 2.0  # no reflectance is this high, and no scaled count this low everywhere


@dataclass(frozen=True)
class _ArrayReader(Reader):
    array: xr.DataArray

    @contextmanager
    def open(self) -> Iterator[ReadWindow]:
        yield lambda *window: np.array(self.array[window])


def adopt(given: Any) -> xr.DataArray:
    """The cube of an array: decoded as its attributes say, and lazy."""
    array = _with_cube_dims(_the_array(given))
    reader = _ArrayReader("The array", array.shape, array.dtype, None, array)  # type: ignore[arg-type]
    scene = Scene("array", reader, _grid(array))
    scene.notes, scene.files = (_texts(array.attrs.get(key)) for key in ("notes", "source_files"))
    if "good_band" not in array.coords:  # else it came from open_cube, and the file has no more
        _learn_from_source_file(scene, array)
    along_bands = {str(name): each for name, each in array.coords.items() if each.dims == ("band",)}
    learn_from_coords(scene, along_bands, "the array")
    learn_from_attrs(scene, array.attrs, "the array")
    if "scale" in scene.facts and _is_scaled_already(scene, array):
        scene.facts.pop("scale")
        scene.facts.pop("offset", None)
    if array.dtype.kind == "f" and array.encoding.get("_FillValue") == 0:
        array = array.fillna(0)  # masking took the zeros of dark pixels too; decoding is finer
        scene.learn("the array", nodata=0)
    _settle_fill(scene, array)
    values = _chunked(array).map_blocks(scene.decoder, meta=np.empty((0, 0, 0), np.float32))
    cube = labelled(values, scene)
    if not scene.grid.is_rotated and "pixel_transform" not in cube.x.attrs:
        # The user's own coordinates, to the last bit, so that results align with their arrays.
        cube = cube.assign_coords({dim: array[dim].variable for dim in "yx" if dim in array.coords})
    return cube


def _the_array(given: Any) -> xr.DataArray:
    if isinstance(given, np.ndarray):
        return xr.DataArray(given, dims=DIMS if given.ndim == 3 else None)
    if isinstance(given, xr.DataArray):
        return given
    scalars = [name for name, each in given.data_vars.items() if not each.ndim]
    dataset = given.set_coords(scalars)
    cubes = [name for name, each in dataset.data_vars.items() if each.ndim >= 3]
    if len(cubes) == 1 or "reflectance" in cubes:
        return dataset["reflectance" if "reflectance" in cubes else cubes[0]]
    if not cubes and {each.ndim for each in dataset.data_vars.values()} == {2}:
        return dataset.to_array("band")
    raise GeoCenmfError("The dataset does not hold exactly one cube; pass the variable to unmix.")


def _with_cube_dims(array: xr.DataArray) -> xr.DataArray:
    """Named (band, y, x) and in that order, without further dimensions of length one."""
    known = {"band", "wavelength", "x", "y"}
    spare = [dim for dim in array.dims if array.sizes[dim] == 1 and dim not in known]
    array = array.squeeze(spare[: max(0, array.ndim - 3)], drop=True)
    if array.ndim != 3:
        raise GeoCenmfError(
            f"The array has the dimensions {array.dims}, but a cube has bands, rows and columns; "
            "select or stack until those three remain."
        )
    order = axis_order([str(dim) for dim in array.dims])
    names = {dim: DIMS[axis] for dim, axis in zip(array.dims, order, strict=True)}
    coords = {}
    for name, coord in array.coords.items():
        renamed = xr.Variable([names[dim] for dim in coord.dims], coord.data, coord.attrs)
        if names.get(name) in ("y", "x"):
            coords[names[name]] = renamed
        elif name in names or name not in DIMS:
            coords[str(name)] = renamed
    variable = array.variable.to_base_variable().copy(deep=False)
    variable.dims = tuple(names.values())
    result = xr.DataArray(variable, coords).transpose(*DIMS)
    result.attrs, result.encoding = dict(array.attrs), dict(array.encoding)
    result.encoding["x_name"] = str(array.dims[order.index(2)])
    return result


def _grid(array: xr.DataArray) -> Grid:
    if not array.size:
        raise GeoCenmfError("The array is empty; check the slice or clip that made it.")
    return with_implied_crs(grid_of(array), array.attrs, array.encoding["x_name"])


def _learn_from_source_file(scene: Scene, array: xr.DataArray) -> None:
    """rioxarray drops band tags and sidecar files, but remembers which file it opened."""
    source, numbers = array.encoding.get("source"), array["band"].values
    if not source or "rasterio_dtype" not in array.encoding or numbers.dtype.kind not in "iu":
        return
    with suppress(GeoCenmfError):
        original = open_scene(source)
        if "band" not in array.coords or numbers.min() < 1 or numbers.max() > original.shape[0]:
            return
        facts = {name: values[numbers - 1] for name, values in original.facts.items()}
        if _was_unpacked(array):
            facts = {name: facts[name] for name in facts.keys() - {"scale", "offset", "nodata"}}
        own = {"wavelengths_nm", "fwhm_nm"} if _has_own_wavelengths(array, facts) else set()
        scene.learn(Path(source).name, **{name: facts[name] for name in facts.keys() - own})
        scene.files += original.files


def _has_own_wavelengths(array: xr.DataArray, facts: dict[str, Any]) -> bool:
    """Whether the user assigned wavelengths, as opposed to rioxarray copying the file's."""
    if "wavelength" not in array.coords or array["wavelength"].dims != ("band",):
        return False
    ratios = facts.get("wavelengths_nm", np.nan) / array["wavelength"].values.astype(float)
    return not np.allclose(ratios, ratios[0])


def _was_unpacked(array: xr.DataArray) -> bool:
    """xarray moves a scale from the attributes to the encoding once it has applied it."""
    packing = [array.encoding.get("scale_factor", 1) != 1, array.encoding.get("add_offset", 0) != 0]
    return "scale_factor" not in array.attrs and any(packing)


def _is_scaled_already(scene: Scene, array: xr.DataArray) -> bool:
    """Arithmetic keeps an array's attributes, so only its values show that the user scaled it."""
    if array.dtype.kind != "f" or scene.facts["scale"].max() > 1 / _UNSCALED_ABOVE:
        return False
    _, height, width = scene.shape
    for quarters in (2, 1, 3):
        left = max(0, width * quarters // 4 - _PROBED_PIXELS // 2)
        row = np.asarray(array[:, height * quarters // 4, left : left + _PROBED_PIXELS])
        if (positive := row[np.isfinite(row) & (row > 0)]).size:
            return bool(np.median(positive) <= _UNSCALED_ABOVE)
    return False


def _settle_fill(scene: Scene, array: xr.DataArray) -> None:
    if "good_band" in array.coords:  # open_cube has blanked the fill already
        scene.zero_is_fill = False
    elif array.chunks:  # a probe might set off a long computation
        markers = [place.get("_FillValue") for place in (array.attrs, array.encoding)]
        scene.zero_is_fill = not any(marker and np.isfinite(marker) for marker in markers)
    else:
        probe_fill(scene)


def _chunked(array: xr.DataArray) -> da.Array:
    """Dask chunks with all bands: the user's own where they are of a workable size."""
    shape: Any = array.shape
    if array.chunks:
        rows, columns = (max(sizes) for sizes in array.chunks[1:])
        if blocks_fit_chunks(shape, (1, rows, columns)):
            return array.data.rechunk({0: -1})
    preferred = array.encoding.get("preferred_chunks") or {}
    block: Any = (1, preferred["y"], preferred["x"]) if {"y", "x"} <= set(preferred) else None
    rows, columns = default_chunks(shape, block if blocks_fit_chunks(shape, block) else None)
    # A token of our own spares Dask from hashing every value.
    chunks = {"band": -1, "y": rows, "x": columns}
    if array.chunks:
        return array.chunk(chunks).data
    return array.variable.chunk(chunks, name=f"array-{uuid.uuid4().hex}").data


def _texts(value: Any) -> list[str]:
    """A list of strings, which netCDF may have turned into one string or an array."""
    return [] if value is None else [str(text) for text in np.atleast_1d(value)]
