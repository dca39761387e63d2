"""The functions that users call: fit, unmix and write."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from geo_cenmf.errors import GeoCenmfWarning
from geo_cenmf.model import Model
from geo_cenmf.options import Options
from geo_cenmf.run.apply import model_of
from geo_cenmf.run.fit import with_open_libraries
from geo_cenmf.run.job import Job
from geo_cenmf.run.many import fit_together, split_into_scenes
from geo_cenmf.run.result_warnings import ResultWarning, map_warnings, model_warnings
from geo_cenmf.writing.outputs import Extras, write_result


def fit(cube: Any, n_endmembers: int | None = None, **options: Any) -> Model:
    """Find a scene's materials and band weights from a sample of its pixels.

    `cube` is a path or a DataArray, or a list of them to fit one model to several scenes. Without
    `n_endmembers` the count is estimated. The other options are the command's flags: `method`,
    `seed`, `brightness`, `endmembers`, `name_from`, `class_field`, `bands`, `mask`, `bounds`,
    `alpha`, `sparsity`, `tolerance` and `max_iterations`.
    """
    chosen = Options.from_keywords(n_endmembers=n_endmembers, **options)
    chosen = with_open_libraries(chosen)
    model = fit_together([Job(scene, chosen) for scene in split_into_scenes(cube)])
    _warn(model_warnings(model), model)
    return model


def unmix(
    cube: Any,
    n_endmembers: int | None = None,
    *,
    model: Model | str | os.PathLike[str] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Each material's share of each pixel, as a lazy Dataset on the cube's grid.

    Takes the options of `fit`, and `uncertainty=True`. With a `model`, nothing is fitted.
    """
    chosen = Options.from_keywords(n_endmembers=n_endmembers, **options)
    if model is not None:
        chosen.check_fit_for_a_saved_model()
    result = Job(cube, with_open_libraries(chosen)).unmix(model)
    fitted = model_of(result)
    _warn(model_warnings(fitted), fitted)
    return result


def write(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    report: bool = True,
    dominant: bool = False,
    envi_library: bool = False,
) -> dict[str, Path]:
    """Compute a result and write its GeoTIFF and companions. Returns their paths by role."""
    written = write_result(result, path, Extras(report, dominant, envi_library), overwrite)
    _warn(map_warnings(written.statistics, written.model), written.model)
    return written.files


def _warn(doubts: Iterable[ResultWarning], model: Model) -> None:
    for doubt in doubts:
        warnings.warn(doubt.text(model.names), GeoCenmfWarning, stacklevel=3)
