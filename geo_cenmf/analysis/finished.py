"""A result that has been written: its files, its model and the record of its run."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.model import Model, ResultWarning
from geo_cenmf.model.file_format import model_from_json
from geo_cenmf.model.layers import LAYERS
from geo_cenmf.model.parameters import printable
from geo_cenmf.reading.grid_coords import grid_coords
from geo_cenmf.reading.lazy_layers import lazy_layers
from geo_cenmf.reading.text import read_text
from geo_cenmf.run.dataset import result_dataset, with_run
from geo_cenmf.run.record import Run
from geo_cenmf.staging import recover
from geo_cenmf.writing.files import result_files


@dataclass(frozen=True)
class Finished:
    files: dict[str, Path]
    model: Model
    run: Run
    warnings: list[ResultWarning]

    def dataset(self) -> xr.Dataset:
        """The layers that were written, read lazily."""
        layers, grid = {}, None
        for role in dict.fromkeys(layer.file for layer in LAYERS if layer.file):
            held = [layer for layer in LAYERS if layer.file == role]
            if not (self.files[role].is_file() or held[0].required):
                continue
            values, own_grid = lazy_layers(self.files[role])
            grid, start = grid or own_grid, 0
            for layer in held:
                depth = len(layer.band_names(self.model.names))
                layers[layer.name], start = values[start : start + depth], start + depth
            if values.shape != (start, grid.height, grid.width):
                raise GeoCenmfError(
                    f"{self.files[role]} no longer matches {self.files['model'].name}; run again."
                )
        assert grid is not None
        coords = grid_coords(grid) | {"band": range(1, len(self.model.band_weights) + 1)}
        return with_run(result_dataset(layers, self.model, coords), self.run)


def open_finished(path: str | os.PathLike[str]) -> Finished:
    files = result_files(path)
    recover(files["abundances"])
    for role in ("abundances", "model"):
        if not files[role].is_file():
            raise GeoCenmfError(
                f"{files[role]} does not exist; give the abundance GeoTIFF of a run, with the "
                "run's other files beside it."
            )
    text = read_text(files["model"])
    model = model_from_json(Model, text, str(files["model"]))
    content = json.loads(text)
    try:
        record = content.get("run", {})
        inputs = [str(each) for each in record.get("inputs", ())]
        run = Run(inputs, dict(record.get("reading", {})), dict(record.get("options", {})))
        warnings = [_warning(each, len(model.names)) for each in content.get("warnings", ())]
    except (AttributeError, TypeError, ValueError, KeyError, IndexError):
        raise GeoCenmfError(
            f"The run's record in {files['model']} is damaged; run again."
        ) from None
    return Finished(files, model, run, warnings)


def _warning(content: dict[str, Any], n_materials: int) -> ResultWarning:
    place = None if content["x"] is None else (float(content["x"]), float(content["y"]))
    materials = tuple(range(n_materials)[index] for index in content["materials"])
    return ResultWarning(printable(content["template"]), materials, place)
