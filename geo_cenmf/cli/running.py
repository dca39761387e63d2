"""The steps that the mapping commands share. Importing this loads the whole library."""

import argparse
import inspect
from contextlib import AbstractContextManager
from typing import cast

import dask
import dask.threaded

import geo_cenmf
from geo_cenmf.cli.console import showing_progress
from geo_cenmf.cli.flags import options_from
from geo_cenmf.cli.scene_flags import reading_from
from geo_cenmf.cli.summary import announce
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.progress import Stage, advance
from geo_cenmf.run.cluster import connected
from geo_cenmf.run.record import files_named_in
from geo_cenmf.run.scheduling import thread_count
from geo_cenmf.staging import check_writable
from geo_cenmf.writing.files import result_files
from geo_cenmf.writing.outputs import Written

_MOST_WORKERS = 1024


def map_scene(function_name: str, arguments: argparse.Namespace) -> None:
    """Run `unmix` or `cover`, whose keywords are the flags of the same names."""
    function = getattr(geo_cenmf, function_name)
    keywords = {n: getattr(arguments, n) for n in list(inspect.signature(function).parameters)[1:]}
    options_from(arguments)  # a mistake in the flags shows before any file is opened
    with showing_progress(arguments.progress):
        advance(Stage.OPEN)
        reading = reading_from(arguments)
        cube = geo_cenmf.open_cube(arguments.inputs, **reading)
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


def refine_result(arguments: argparse.Namespace) -> None:
    """Run `refine`, and write the same optional files as the earlier run."""
    earlier = result_files(arguments.result)
    steps = {name: getattr(arguments, name) for name in ("merge", "drop", "add")}
    with showing_progress(arguments.progress), scheduler(arguments):
        advance(Stage.OPEN)
        inputs = [str(file) for file in earlier.values()]
        check_writable(result_files(arguments.output).values(), arguments.overwrite, inputs)
        written = geo_cenmf.write(
            geo_cenmf.refine(arguments.result, **steps),
            arguments.output,
            overwrite=arguments.overwrite,
            **{role: earlier[role].is_file() for role in ("report", "dominant", "envi_library")},
        )
    announce(cast(Written, written), arguments.progress)


def scheduler(arguments: argparse.Namespace) -> AbstractContextManager[object]:
    if arguments.workers is not None and not 1 <= arguments.workers <= _MOST_WORKERS:
        raise GeoCenmfError(f"--workers must be a whole number from 1 to {_MOST_WORKERS}.")
    if arguments.scheduler:
        return connected(arguments.scheduler)
    # Naming the scheduler spares Dask importing `distributed` to look for a client.
    return dask.config.set(
        scheduler=dask.threaded.get, num_workers=arguments.workers or thread_count()
    )
