"""Stream a lazy result into its GeoTIFFs, in one pass."""

from collections.abc import Callable
from contextlib import ExitStack
from itertools import accumulate
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from geo_cenmf.arrays import Array
from geo_cenmf.colours import to_rgb
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.model import Model
from geo_cenmf.progress import Stage, advance
from geo_cenmf.reading.grid import grid_of
from geo_cenmf.run.apply import QUALITY
from geo_cenmf.run.layer_statistics import LayerStatistics
from geo_cenmf.run.scheduling import spatial_chunks, stream, thread_count
from geo_cenmf.writing.geotiff import LayerWriter, writing_environment

QUALITY_NAMES = ("residual RMSE", "residual angle", "brightness")


def write_rasters(
    result: xr.Dataset, model: Model, draft: Callable[[str], Path], dominant: bool
) -> LayerStatistics:
    """`draft` gives the path for each role. Returns what the pass learned of the layers."""
    stack, layers = _stacked(result)
    statistics = LayerStatistics(layers, grid_of(result["abundances"]))
    contents = {"abundances": ["abundances"], "quality": list(QUALITY)}
    if "uncertainty" in layers:
        contents["uncertainty"] = ["uncertainty"]
    with writing_environment(thread_count()), ExitStack() as files:
        writers = {
            role: files.enter_context(
                LayerWriter(
                    draft(role),
                    statistics.grid,
                    QUALITY_NAMES if role == "quality" else model.names,
                )
            )
            for role in contents
        }
        classes = dominant and files.enter_context(_class_map(draft("dominant"), statistics, model))
        chunks = spatial_chunks(stack)
        blocks = stream([block for _, _, block in chunks], Stage.UNMIX)
        for (top, left, _), block in zip(chunks, blocks, strict=True):
            statistics.add(block, top, left)
            for role, names in contents.items():
                span = slice(layers[names[0]].start, layers[names[-1]].stop)
                writers[role].write(block[span], top, left)
            if classes:
                classes.write(_dominant(block[layers["abundances"]]), top, left)
        if not statistics.n_valid:
            raise GeoCenmfError("The result has no valid pixel; check any mask, bounds or nodata.")
        advance(Stage.FINISH)
        for role, names in contents.items():
            summary = np.vstack([statistics.of(name) for name in names])
            writers[role].set_statistics(summary, statistics.n_valid)
            writers[role].finish()
        if classes:
            classes.finish()
    return statistics


def _stacked(result: xr.Dataset) -> tuple[da.Array, dict[str, slice]]:
    """The spatial variables as one (layer, y, x) array, and the slice that each takes."""
    names = [n for n in ("abundances", *QUALITY, "true_colour", "uncertainty") if n in result]
    arrays = [da.asarray(result[name].transpose(..., "y", "x").data) for name in names]
    arrays = [array if array.ndim == 3 else array[None] for array in arrays]
    edges = [0, *accumulate(len(array) for array in arrays)]
    layers = {name: slice(*edges[i : i + 2]) for i, name in enumerate(names)}
    return da.concatenate(arrays).astype(np.float32), layers


def _class_map(path: Path, statistics: LayerStatistics, model: Model) -> LayerWriter:
    dtype = "uint8" if len(model.names) < 256 else "uint16"
    writer = LayerWriter(path, statistics.grid, ["dominant material"], dtype)
    colours = {value: (*to_rgb(colour), 255) for value, colour in enumerate(model.colours, 1)}
    writer.dataset.write_colormap(1, {0: (0, 0, 0, 0), **colours})
    writer.name_classes(model.names)
    return writer


def _dominant(abundances: Array) -> Array:
    """The band number of each pixel's largest abundance, and 0 where there is no data."""
    return np.where(np.isfinite(abundances[0]), abundances.argmax(axis=0) + 1, 0)[None]
