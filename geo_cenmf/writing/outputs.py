"""Write all of a result's files, whole or not at all."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import xarray as xr

from geo_cenmf.model import Model, model_to_json
from geo_cenmf.run.apply import model_of
from geo_cenmf.run.layer_statistics import LayerStatistics
from geo_cenmf.run.record import Run
from geo_cenmf.run.result_warnings import map_warnings, model_warnings
from geo_cenmf.staging import check_writable, staged
from geo_cenmf.writing.area_table import write_area_table
from geo_cenmf.writing.endmember_table import write_endmember_table, write_envi_library
from geo_cenmf.writing.files import caches_of, result_files
from geo_cenmf.writing.rasters import write_rasters
from geo_cenmf.writing.report.page import render_report
from geo_cenmf.writing.styles import write_abundance_style, write_class_names, write_class_style


@dataclass(frozen=True)
class Extras:
    """Which of the optional files to write."""

    report: bool = True
    dominant: bool = False
    envi_library: bool = False


@dataclass(frozen=True)
class Written:
    files: dict[str, Path]
    model: Model
    statistics: LayerStatistics
    notes: list[str]
    warnings: list[str]


def write_result(
    result: xr.Dataset, path: str | os.PathLike[str], extras: Extras, overwrite: bool
) -> Written:
    model, targets = model_of(result), result_files(path)
    run = Run.from_json(result.attrs.get("run", "{}"))
    check_writable(targets.values(), overwrite, run.files)
    files: dict[str, Path] = {}
    with staged(targets["abundances"]) as staging:

        def draft(role: str) -> Path:
            files[role] = targets[role]
            return staging.draft(targets[role])

        statistics = write_rasters(result, model, draft, extras.dominant)
        doubts = [*model_warnings(model), *map_warnings(statistics, model)]
        write_abundance_style(draft("style"), model.colours, statistics.mean_cover.tolist())
        _write_areas(draft("areas"), model, statistics)
        write_named_files(model, run, extras, draft)
        if extras.report:
            switches = {"dominant": extras.dominant, "envi_library": extras.envi_library}
            whole_run = replace(run, options=run.options | switches)
            page = render_report(
                model, statistics, doubts, whole_run, targets["abundances"].absolute()
            )
            draft("report").write_text(page, encoding="utf-8", errors="replace")
        # What an earlier run left would pass for part of this one.
        for target in targets.values():
            for stale in (target, *(caches_of(target) if "tif" in target.suffix.lower() else ())):
                staging.retire(stale)
    return Written(
        files, model, statistics, run.notes, [doubt.text(model.names) for doubt in doubts]
    )


def write_named_files(model: Model, run: Run, extras: Extras, draft: Callable[[str], Path]) -> None:
    """The files that follow from the model alone."""
    wavelengths, endmembers = model.wavelengths_nm, model.endmembers
    write_endmember_table(draft("endmembers"), model.names, wavelengths, endmembers)
    record = {"inputs": run.inputs, "reading": run.reading, "options": run.options}
    draft("model").write_text(model_to_json(model, run=record), encoding="utf-8")
    if extras.dominant:
        write_class_names(draft("dominant_names"), model.names)
        write_class_style(draft("dominant_style"), model.names, model.colours)
    if extras.envi_library:
        library = draft("envi_library")
        write_envi_library(library, model.names, wavelengths, model.fwhm_nm, endmembers)
        library.with_suffix(".hdr").replace(draft("envi_header"))


def _write_areas(path: Path, model: Model, statistics: LayerStatistics) -> None:
    areas, unit = statistics.areas_m2, "m2"
    if areas is None:
        areas, unit = statistics.pixel_counts, "pixels"
    write_area_table(path, model.names, areas, unit, statistics.mean_cover)
