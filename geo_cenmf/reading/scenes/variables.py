"""The cube among the variables of a netCDF file or a Zarr store."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.grid import Grid
from geo_cenmf.reading.grid_coords import grid_from_coords
from geo_cenmf.reading.scenes.cf import (
    AXIS_NAMES,
    WAVELENGTH_NAMES,
    axis_order,
    learn_from_attrs,
    learn_from_coords,
    with_implied_crs,
)
from geo_cenmf.reading.scenes.containers import Layout
from geo_cenmf.reading.scenes.reader import Reader
from geo_cenmf.reading.scenes.scene import Scene
from geo_cenmf.reading.scenes.stack import band_number, stack_scenes

_CUBE_NAMES = ("reflectance", "surface_reflectance", "rfl", "band_data", "radiance")


@dataclass
class Variable:
    name: str  # without its group
    dims: tuple[str, ...]  # "" where a dimension has no name
    shape: tuple[int, ...]
    attrs: Mapping[str, Any]
    load: Callable[[], Any]
    reader: Callable[[Layout], Reader]

    @cached_property
    def values(self) -> NDArray[Any]:
        return np.asarray(self.load())


def scene_of_variables(
    path: Path, product: str, variables: list[Variable], attrs: Mapping[str, Any]
) -> Scene:
    """The scene in a file's variables, given the attributes of the file as a whole."""
    parts = [_scene(path, product, cube, variables, attrs) for cube in _cubes(path, variables)]
    return parts[0] if len(parts) == 1 else replace(stack_scenes(parts), product=product)


def _cubes(path: Path, variables: list[Variable]) -> list[Variable]:
    """The one cube, or the variables that each hold one numbered band."""
    cubes = [each for each in variables if len(each.shape) >= 3]
    cubes = [each for each in cubes if each.name.lower() in _CUBE_NAMES] or cubes
    if len(cubes) == 1 and "uncert" not in cubes[0].name.lower() and "_UNC_" not in path.name:
        return cubes
    planes = [(band_number(each.name), each) for each in variables if len(each.shape) == 2]
    bands = {found: each for found, each in planes if found}
    if not cubes and len({found.family for found in bands}) == 1:
        return [bands[found] for found in sorted(bands)]
    if len(cubes) > 1:
        raise GeoCenmfError(
            f"{path} holds several cubes ({', '.join(each.name for each in cubes[:5])}); "
            "name the one to unmix 'reflectance', or save it alone."
        )
    held = "uncertainties, not reflectance" if cubes else "no array of bands, rows and columns"
    raise GeoCenmfError(f"{path} holds {held}; choose the scene's reflectance file.")


def _scene(
    path: Path, product: str, cube: Variable, variables: list[Variable], attrs: Mapping[str, Any]
) -> Scene:
    dims = _named_dims(cube, variables)
    layout = _layout(path, cube, dims)
    scene = Scene(product, (reader := cube.reader(layout)), Grid.regular(*reader.shape[1:]))
    own_dims = {axis: (cube.dims[i], dims[i]) for i, axis in enumerate(layout)}
    scene.grid = _grid(scene.grid, cube, variables, own_dims, attrs)
    scene.files.append(str(path))
    source = f"{cube.name} in {path.name}"
    scene.learn_grid_source(source)
    lines = [each for each in variables if each.shape == scene.shape[:1]]
    spatial = {name for axis in (1, 2) for name in own_dims[axis]} - {""}
    along_bands = {each.name: each for each in lines if each.dims[0] not in spatial}
    learn_from_coords(scene, along_bands, path.name)
    learn_from_attrs(scene, cube.attrs, source)
    learn_from_attrs(scene, attrs, path.name)
    return scene


def _named_dims(cube: Variable, variables: list[Variable]) -> list[str]:
    """The cube's dimensions, with unknown ones named after the coordinate that runs along them."""
    dims = list(cube.dims)
    known = set().union(*AXIS_NAMES)
    lines = [each for each in variables if len(each.shape) == 1 and each.name.lower() in known]
    for line in sorted(lines, key=lambda each: each.name.lower() not in WAVELENGTH_NAMES):
        by_name = [i for i, dim in enumerate(cube.dims) if dim and dim == line.dims[0]]
        by_size = [i for i, dim in enumerate(dims) if not dim and cube.shape[i] == line.shape[0]]
        if len(fits := by_name or by_size) == 1 and dims[fits[0]].lower() not in known:
            dims[fits[0]] = line.name
    return dims


def _layout(path: Path, cube: Variable, dims: list[str]) -> Layout:
    if len(dims) == 2:
        return axis_order(["band", *dims])[1:]
    known = set().union(*AXIS_NAMES)
    spare = [i for i, dim in enumerate(dims) if cube.shape[i] == 1 and dim.lower() not in known]
    kept = [i for i in range(len(dims)) if i not in spare[: len(dims) - 3]]
    if len(kept) != 3:
        raise GeoCenmfError(
            f"{cube.name} in {path} has {len(dims)} dimensions ({', '.join(dims)}); "
            "save one cube of bands, rows and columns, such as a single date."
        )
    axes = dict(zip(kept, axis_order([dims[i] for i in kept]), strict=True))
    return tuple(axes.get(i) for i in range(len(dims)))


def _grid(
    plain: Grid,
    cube: Variable,
    variables: list[Variable],
    dims: Mapping[Any, tuple[str, str]],
    attrs: Mapping[str, Any],
) -> Grid:
    # The variable that the cube names as its grid mapping comes before any other.
    mappings = [each for each in variables if each.shape in ((), (1,))]
    mappings.sort(key=lambda each: each.name != cube.attrs.get("grid_mapping"))
    coords = {f"mapping {index}": each for index, each in enumerate(mappings)}
    for name, axis, size in (("y", 1, plain.height), ("x", 2, plain.width)):
        lines = [each for each in variables if each.shape == (size,)]
        lines.sort(key=lambda each: each.name not in dims[axis])
        names = {*AXIS_NAMES[axis], *(dim.lower() for dim in dims[axis])}
        if line := next((each for each in lines if each.name.lower() in names), None):
            coords[name] = line
    planes = [
        each for each in variables if sorted(each.shape) == sorted((plain.height, plain.width))
    ]
    coords |= {each.name: each for each in planes if each.name in ("xc", "yc")}
    grid = grid_from_coords(coords, plain.height, plain.width)
    x_name = coords["x"].name if "x" in coords else ""
    return with_implied_crs(grid, {**attrs, **cube.attrs}, x_name)
