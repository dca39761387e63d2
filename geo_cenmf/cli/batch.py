"""Fit one model to several scenes and unmix each, so that their layers are comparable."""

import argparse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from geo_cenmf.cli.console import showing_progress
from geo_cenmf.cli.flags import add_job_flags, options_from
from geo_cenmf.errors import GeoCenmfError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SCENE... -o FOLDER [-k K] [options]"
    parser.add_argument("scenes", nargs="+", metavar="SCENE", help="a scene's file, folder or URL")
    parser.add_argument(
        "-o", "--output", required=True, metavar="FOLDER", help="receives SCENE_cover.tif for each"
    )
    add_job_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    options = options_from(arguments)
    from geo_cenmf.cli.running import finish, open_jobs, scheduler
    from geo_cenmf.cli.summary import announce
    from geo_cenmf.run.many import fit_together, naming_the_scene
    from geo_cenmf.staging import make_folder

    folder = Path(arguments.output)
    outputs = [folder / f"{name}_cover.tif" for name in _distinct_names(arguments.scenes)]
    make_folder(folder)
    jobs = open_jobs([[scene] for scene in arguments.scenes], outputs, options, arguments)
    model, parts = arguments.model, len(jobs) + 1
    with scheduler(arguments):
        if model is None:
            with showing_progress(arguments.progress, 0, parts):
                model = fit_together(jobs)
        for part, output in enumerate(outputs, start=1):
            job = jobs.pop(0)  # lets go of each scene's sample when it is done
            with showing_progress(arguments.progress, part, parts), naming_the_scene(job):
                written = finish(job, model, output, arguments)
            announce(written, arguments.progress)


def _distinct_names(scenes: Sequence[str]) -> list[str]:
    """Each scene's stem, with its folder's name in front where stems repeat."""
    from geo_cenmf.reading.scenes.reader import shown

    paths = [Path(shown(scene)).absolute() for scene in scenes]
    for names in ([p.stem for p in paths], [f"{p.parent.name}_{p.stem}" for p in paths]):
        name, count = Counter(name.lower() for name in names).most_common(1)[0]
        if count == 1:
            return names
    raise GeoCenmfError(f"Two scenes would both be written as {name}; list each scene only once.")
