"""The change in each material's cover between two results."""

import dask.array as da
import numpy as np
import xarray as xr

from geo_cenmf.analysis.alignment import onto_grid, share_pixels
from geo_cenmf.analysis.comparability import paired_layers
from geo_cenmf.model.layers import ABUNDANCES, PER_MATERIAL, UNCERTAINTY
from geo_cenmf.reading.grid import Grid
from geo_cenmf.reading.grid_coords import grid_coords, grid_of
from geo_cenmf.run.dataset import layers_of, model_of, with_nodata
from geo_cenmf.run.pixel_areas import pixel_areas

_DEVIATIONS = 2  # a change counts as significant beyond this many
_CHUNKS = (-1, 512, 1024)
_RESAMPLED = (
    "The later result lies on another grid and was resampled, so edges will show some false change."
)


def change_between(before: xr.Dataset, after: xr.Dataset) -> xr.Dataset:
    """A lazy Dataset on the grid of `before`. Its attribute `warnings` lists any doubts."""
    model = model_of(before)
    order, warnings = paired_layers(model, model_of(after))
    grid, other_grid = grid_of(before), grid_of(after)
    earlier, later = layers_of(before), layers_of(after)
    chunks = da.asarray(earlier[ABUNDANCES].data, chunks=_CHUNKS).rechunk({0: -1}).chunks

    def pair(layer_before: xr.DataArray, layer_after: xr.DataArray) -> tuple[da.Array, da.Array]:
        moved = onto_grid(da.asarray(layer_after.data)[order], other_grid, grid, chunks)
        return da.asarray(layer_before.data).rechunk(chunks), moved

    first, second = pair(earlier[ABUNDANCES], later[ABUNDANCES])
    maps = {"change": second - first}
    if UNCERTAINTY in earlier and UNCERTAINTY in later:
        deviation = da.hypot(*pair(earlier[UNCERTAINTY], later[UNCERTAINTY]))
        beyond = abs(maps["change"]) > _DEVIATIONS * deviation
        maps["significant"] = da.sign(maps["change"]) * beyond + np.float32(0)  # no minus zero
    areas = _area_of_each_pixel(grid, chunks)
    unit = {"units": "m2" if pixel_areas(grid) else "pixels"}
    totals = {
        "area_before": da.where(da.isnan(second), np.float32(0), first),
        "gain": maps["change"].clip(min=0),
        "loss": (-maps["change"]).clip(min=0),
    }
    if "significant" in maps:
        totals["significant_gain"] = totals["gain"] * (maps["significant"] > 0)
        totals["significant_loss"] = totals["loss"] * (maps["significant"] < 0)
    variables = {
        **{name: (ABUNDANCES.dims, values) for name, values in maps.items()},
        **{n: (PER_MATERIAL, da.nansum(v * areas, axis=(1, 2)), unit) for n, v in totals.items()},
    }
    coords = {
        **grid_coords(grid),
        PER_MATERIAL: np.array(model.names, dtype=object),
        "endmember_colour": (PER_MATERIAL, np.array(model.colours, dtype=object)),
    }
    warnings += [_RESAMPLED] * (not share_pixels(grid, other_grid))
    return with_nodata(xr.Dataset(variables, coords, {"warnings": warnings}))


def _area_of_each_pixel(grid: Grid, chunks: tuple[tuple[int, ...], ...]) -> da.Array:
    def areas(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        of = pixel_areas(grid)
        return np.broadcast_to(of(rows[:, None], columns) if of else 1.0, (len(rows), len(columns)))

    rows, columns = (da.arange(sum(sizes), chunks=(sizes,)) for sizes in chunks[1:])
    return da.blockwise(areas, "yx", rows, "y", columns, "x", meta=np.empty((0, 0)))
