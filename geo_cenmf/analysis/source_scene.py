"""Find the scene that a result was made from, and the result's pixels in it."""

import inspect
import os
from typing import Any

import numpy as np
import xarray as xr
from rasterio.transform import Affine
from rasterio.warp import transform as transform_points

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.model import Model
from geo_cenmf.reading.cube import as_cube, open_cube
from geo_cenmf.reading.grid import Grid, apply_transform, compose
from geo_cenmf.reading.grid_coords import grid_of
from geo_cenmf.run.record import Run


def scene_of(run: Run, model: Model, given: Any = None) -> xr.DataArray:
    """The whole scene, read as the run read it. `given` stands in for the recorded files."""
    source = run.inputs if given is None else given
    if given is None and not run.inputs:
        raise GeoCenmfError(
            "This result was made from an array, not a file; name its scene with "
            "'geo-cenmf relink', or pass the cube in Python."
        )
    if given is None and (lost := [each for each in run.inputs if _has_gone(each)]):
        raise GeoCenmfError(
            f"The result's scene is no longer at {lost[0]}; give its place to 'geo-cenmf relink'."
        )
    if isinstance(source, xr.DataArray | xr.Dataset | np.ndarray):
        cube = as_cube(source)
    else:
        keywords = inspect.signature(open_cube).parameters.keys() - {"source"}
        reading = {name: value for name, value in run.reading.items() if name in keywords}
        if model.wavelengths_nm is not None and _has_gone(str(reading.get("wavelengths", "."))):
            reading["wavelengths"] = model.wavelengths_nm.tolist()
        cube = open_cube(source, **reading)
    if len(cube) != len(model.band_weights):
        raise GeoCenmfError(
            f"The scene has {len(cube)} bands and the result was made from "
            f"{len(model.band_weights)}; give the same scene, or unmix this one afresh."
        )
    return cube


def _has_gone(address: str) -> bool:
    is_local = os.path.isabs(address) and not address.startswith("/vsi")  # noqa: PTH117
    return is_local and not os.path.exists(address)  # noqa: PTH110


def to_scene_pixels(result: Grid, scene: Grid) -> Affine | None:
    """The map from a result's pixel positions to the scene's; None if it was reprojected."""
    if result.gcps and len(result.gcps) == len(scene.gcps):
        ours, theirs = ([(p.col, p.row, 1) for p in grid.gcps] for grid in (result, scene))
        return Affine(*np.linalg.lstsq(ours, np.array(theirs)[:, :2], rcond=None)[0].T.flat)
    if result.rpcs and scene.rpcs and result.transform.is_identity:
        ours, theirs = result.rpcs, scene.rpcs
        across, down = theirs.samp_scale / ours.samp_scale, theirs.line_scale / ours.line_scale
        left = theirs.samp_off + 0.5 - across * (ours.samp_off + 0.5)
        return Affine(
            across, 0, left, 0, down, theirs.line_off + 0.5 - down * (ours.line_off + 0.5)
        )
    if result.crs and scene.crs and result.crs != scene.crs:
        return None
    return compose(~scene.transform, result.transform)


def scene_pixel(result: Grid, scene: Grid, row: int, column: int) -> tuple[int, int]:
    """The scene's row and column under the centre of a result's pixel."""
    if move := to_scene_pixels(result, scene):
        across, down = apply_transform(move, column + 0.5, row + 0.5)
    else:
        x, y = apply_transform(result.transform, column + 0.5, row + 0.5)
        (x,), (y,) = transform_points(result.crs, scene.crs, [x], [y])
        across, down = apply_transform(~scene.transform, x, y)
    if not (0 <= down < scene.height and 0 <= across < scene.width):
        raise GeoCenmfError(
            "That point lies outside the result's scene; check that it is the same."
        )
    return int(down), int(across)


def under_result(cube: xr.DataArray, result: Grid) -> xr.DataArray:
    """The part of the scene that a result covers, pixel for pixel."""
    move = to_scene_pixels(result, grid_of(cube))
    if move and np.allclose([move.b, move.d], 0, atol=1e-9):
        columns = move.c + move.a * (np.arange(result.width) + 0.5) - 0.5
        rows = move.f + move.e * (np.arange(result.height) + 0.5) - 0.5
        if all(map(_are_pixels, (rows, columns), cube.shape[1:])):
            return cube.isel(y=_as_slice(rows), x=_as_slice(columns))
    raise GeoCenmfError(
        "The result does not lie on this scene's pixels; give the scene that it was made from, "
        "and refine before reprojecting."
    )


def _are_pixels(places: Any, size: int) -> bool:
    whole = np.round(places)
    return np.allclose(places, whole, rtol=0, atol=1e-3) and whole.min() >= 0 and whole.max() < size


def _as_slice(places: Any) -> slice:
    first, last = round(places[0]), round(places[-1])
    step = round(places[1]) - first if len(places) > 1 else 1
    return slice(first, None if last + step < 0 else last + step, step)
