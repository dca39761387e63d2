"""netCDF cubes: AVIRIS-3 and AVIRIS-5, and those saved from xarray or GDAL."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from geo_cenmf.reading.scenes.containers import ArrayReader
from geo_cenmf.reading.scenes.hdf5 import dataset_reader, open_hdf5, plain
from geo_cenmf.reading.scenes.scene import Scene
from geo_cenmf.reading.scenes.variables import Variable, scene_of_variables

_BOOKKEEPING = {"DIMENSION_LIST", "REFERENCE_LIST", "DIMENSION_LABELS"}


def open_product(path: Path) -> Scene | None:
    with path.open("rb") as start:
        if start.read(3) == b"CDF":
            return _open_classic(path)
    with open_hdf5(path) as file:
        if not isinstance(file, h5py.File):
            return None
        nodes: list[Any] = []
        file.visititems(lambda _, node: nodes.append(node))
        variables = [_variable(path, node) for node in nodes if _is_variable(node)]
        is_aviris = isinstance(file.get("reflectance"), h5py.Group) and "easting" in file
        product = "AVIRIS netCDF" if is_aviris else "netCDF"
        return scene_of_variables(path, product, variables, _attrs(file))


def _is_variable(node: Any) -> bool:
    if not isinstance(node, h5py.Dataset):
        return False
    return "not a netCDF variable" not in str(node.attrs.get("NAME", ""))


def _variable(path: Path, dataset: Any) -> Variable:
    name = dataset.name.rpartition("/")[2]
    dims = [dim[0].name.rpartition("/")[2] if len(dim) else dim.label for dim in dataset.dims]
    if dataset.is_scale and len(dims) == 1:
        dims = [name]
    load, reader = partial(dataset.__getitem__, ()), partial(dataset_reader, path, dataset)
    return Variable(name, tuple(dims), dataset.shape or (), _attrs(dataset), load, reader)


def _attrs(node: Any) -> dict[str, Any]:
    return {key: plain(node.attrs[key]) for key in node.attrs if key not in _BOOKKEEPING}


def _open_classic(path: Path) -> Scene:
    with _classic_file(str(path)) as file:
        variables = [_classic_variable(path, file, name) for name in file.variables]
        attrs = {key: plain(value) for key, value in file._attributes.items()}
        return scene_of_variables(path, "netCDF", variables, attrs)


def _classic_variable(path: Path, file: Any, name: str) -> Variable:
    array, variable = _Copying(file, name), file.variables[name]
    attrs = {key: plain(value) for key, value in variable._attributes.items()}
    reader = partial(ClassicReader.of, str(path), name, array)
    return Variable(name, variable.dimensions, array.shape, attrs, lambda: array[...], reader)


@contextmanager
def _classic_file(address: str) -> Iterator[Any]:
    from scipy.io import netcdf_file

    with Path(address).open("rb") as stream:
        file = netcdf_file(stream, mmap=True)
        try:
            yield file
        finally:
            file.close()


class _Copying:
    """A mapped variable that hands out copies, so that the map can be closed after each read."""

    def __init__(self, file: Any, name: str) -> None:
        self.file, self.name = file, name
        self.shape, self.dtype = file.variables[name].shape, file.variables[name].data.dtype

    def __getitem__(self, key: Any) -> NDArray[Any]:
        return np.array(self.file.variables[self.name].data[key], self.dtype.newbyteorder("="))


@dataclass(frozen=True)
class ClassicReader(ArrayReader):
    @contextmanager
    def open_array(self) -> Iterator[Any]:
        with _classic_file(self.address) as file:
            yield _Copying(file, self.name)
