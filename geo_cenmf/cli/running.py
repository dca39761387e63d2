"""Run a mapping command, and sum up its result. Importing this loads the whole library."""

import argparse
import inspect
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, cast

import dask
import dask.threaded

import geo_cenmf
from geo_cenmf.cli.console import emit, one_line, showing_progress
from geo_cenmf.cli.flags import options_from, reading_from
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.execution.scheduling import connected, thread_count
from geo_cenmf.options import Options
from geo_cenmf.progress import Stage, advance
from geo_cenmf.reading.cube import as_cube
from geo_cenmf.result.record import files_named_in
from geo_cenmf.staging import check_writable, owning
from geo_cenmf.writing.files import result_files
from geo_cenmf.writing.outputs import Extras, Written, warning_records
from geo_cenmf.writing.report import phrases

_MOST_WORKERS = 1024

_MOST_RANGES = 8


def map_scene(function_name: str, arguments: argparse.Namespace) -> None:
    """Run `unmix` or `cover`, whose keywords are the flags of the same names."""
    function = getattr(geo_cenmf, function_name)
    keywords = {n: getattr(arguments, n) for n in list(inspect.signature(function).parameters)[1:]}
    options_from(arguments)  # a mistake in the flags shows before any file is opened
    with owning(arguments.output), showing_progress(arguments.progress):
        advance(Stage.OPEN)
        reading = reading_from(arguments)
        cube = as_cube(arguments.inputs, **reading)
        inputs = [*cube.attrs["source_files"], *files_named_in(keywords | reading)]
        check_writable(result_files(arguments.output).values(), arguments.overwrite, inputs)
        with scheduler(arguments):
            written = geo_cenmf.write(
                function(cube, **keywords),
                arguments.output,
                overwrite=arguments.overwrite,
                report=not arguments.no_report,
                dominant=arguments.dominant,
                envi_library=arguments.envi_library,
            )
    announce(cast(Written, written), arguments.progress)


def follow_up(function_name: str, keywords: dict[str, Any], arguments: argparse.Namespace) -> None:
    """Run `refine` or `correct`, and write the same optional files as the earlier run."""
    earlier = result_files(arguments.result)
    with owning(arguments.output), showing_progress(arguments.progress), scheduler(arguments):
        advance(Stage.OPEN)
        inputs = [str(file) for file in earlier.values()]
        check_writable(result_files(arguments.output).values(), arguments.overwrite, inputs)
        written = geo_cenmf.write(
            getattr(geo_cenmf, function_name)(arguments.result, **keywords),
            arguments.output,
            overwrite=arguments.overwrite,
            **{role: earlier[role].is_file() for role in ("report", "dominant", "envi_library")},
        )
    announce(cast(Written, written), arguments.progress)


def folder_settings(
    arguments: argparse.Namespace, options: Options
) -> tuple[Options, dict[str, Any], Extras, str | None, bool]:
    """What a batch and a series both take after their inputs and their folder."""
    extras = Extras(not arguments.no_report, arguments.dominant, arguments.envi_library)
    return options, reading_from(arguments), extras, arguments.model, arguments.overwrite


def scheduler(arguments: argparse.Namespace) -> AbstractContextManager[object]:
    if arguments.workers is not None and not 1 <= arguments.workers <= _MOST_WORKERS:
        raise GeoCenmfError(f"--workers must be a whole number from 1 to {_MOST_WORKERS}.")
    if arguments.scheduler:
        return connected(arguments.scheduler)
    # Naming the scheduler spares Dask importing `distributed` to look for a client.
    return dask.config.set(
        scheduler=dask.threaded.get, num_workers=arguments.workers or thread_count()
    )


def announce(written: Written, progress: str | None) -> None:
    text, model = summary(written), written.model
    if progress != "json":
        print(text, flush=True)
        return
    places = warning_records(written.warnings, model)
    warnings = [each["message"] for each in places]
    emit_last_messages(written.notes, warnings)
    materials = zip(model.names, model.colours, written.statistics.mean_cover.tolist(), strict=True)
    emit(
        "done",
        summary=text,
        files={role: str(path.absolute()) for role, path in written.items()},
        materials=[{"name": n, "colour": c, "mean_cover": m} for n, c, m in materials],
        warnings=warnings,
        places=[{key: each[key] for key in ("message", "x", "y")} for each in places],
        correction=model.correction and model.correction.outcome,
    )


def emit_last_messages(notes: Sequence[str], warnings: Sequence[str]) -> None:
    """The events that come just before a run's `done`."""
    for event, messages in (("note", notes), ("warning", warnings)):
        for message in messages:
            emit(event, message=message)
    emit("progress", stage="Done", fraction=1.0)


def summary(written: Written) -> str:
    main, *others = written.values()
    lines = [
        *map(one_line, written.notes),
        *[""] * bool(written.notes),
        *_materials(written),
        "",
        *(
            f"Too rare for a layer: {phrases.rare_material(m)}"
            for m in written.model.rare_materials
        ),
        f"Distrusted bands: {_distrusted(written)}",
        *(f"Warning: {one_line(each.text(written.model.names))}" for each in written.warnings),
        f"Wrote {main}",
        f"  and beside it {', '.join(path.name for path in others)}",
    ]
    return "\n".join(lines)


def _materials(written: Written) -> list[str]:
    model, statistics = written.model, written.statistics
    width = max(map(len, ("material", *model.names)))
    mean, area = phrases.share_titles(model)
    lines = [f"band  {'material':{width}}  {mean}  {area:>14}"]
    for index, area in enumerate(phrases.areas(statistics)):
        name, cover = model.names[index], statistics.mean_cover[index]
        lines.append(f"{index + 1:4}  {name:{width}}  {cover:10.1%}  {area:>14}")
        if evidence := model.evidence[index]:
            lines.append(f"        {one_line(evidence.summary)}")
        elif matches := model.matches[index]:
            listed = ", ".join(f"{one_line(match)} ({angle:.3f} rad)" for match, angle in matches)
            lines.append(f"        nearest: {listed}")
    return lines


def _distrusted(written: Written) -> str:
    ranges = phrases.band_ranges(written.model.distrusted_bands, written.model.wavelengths_nm)
    more = f" and {len(ranges) - _MOST_RANGES} more ranges" * (len(ranges) > _MOST_RANGES)
    return ", ".join(ranges[:_MOST_RANGES]) + more or "none"
