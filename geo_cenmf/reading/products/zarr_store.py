"""Zarr stores saved from xarray, in format 2 or 3."""

import base64
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.scenes.containers import ArrayReader
from geo_cenmf.reading.scenes.scene import Scene
from geo_cenmf.reading.scenes.variables import Variable, scene_of_variables

_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")


def open_product(path: Path) -> Scene | None:
    store = path.parent if path.name in _MARKERS else path
    if not store.is_dir() or not any((store / name).is_file() for name in _MARKERS):
        return None
    group = _zarr(store).open_group(str(store), mode="r")
    variables = [_variable(store, array) for array in _arrays(group)]
    return scene_of_variables(store, "Zarr", variables, dict(group.attrs))


def _zarr(store: Path | str) -> Any:
    try:
        import zarr
    except ImportError:
        raise GeoCenmfError(f"Reading {store} needs Zarr; run `pip install zarr`.") from None
    return zarr


def _arrays(group: Any) -> Iterator[Any]:
    yield from (array for _, array in group.arrays())
    for _, member in group.groups():
        yield from _arrays(member)


def _variable(store: Path, array: Any) -> Variable:
    attrs = dict(array.attrs)
    if dims := attrs.get("_ARRAY_DIMENSIONS"):  # format 2, where the array's fill is its nodata
        attrs.setdefault("_FillValue", array.fill_value)
    else:
        dims = getattr(getattr(array, "metadata", None), "dimension_names", None)
        if isinstance(text := attrs.get("_FillValue"), str) and array.dtype.kind == "f":
            attrs["_FillValue"] = struct.unpack("<d", base64.b64decode(text))[0]
    names = tuple(dim or "" for dim in dims or [""] * len(array.shape))
    reader = partial(ZarrReader.of, str(store), array.path, array, block=array.chunks)
    name = array.path.rpartition("/")[2]
    return Variable(name, names, array.shape, attrs, lambda: array[...], reader)


@dataclass(frozen=True)
class ZarrReader(ArrayReader):
    @contextmanager
    def open_array(self) -> Iterator[Any]:
        yield _zarr(self.address).open_array(store=self.address, path=self.name, mode="r")
