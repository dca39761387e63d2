"""Fit one model to several scenes and unmix each, so that their layers are comparable."""

import argparse
import sys
from contextlib import closing
from pathlib import Path

from geo_cenmf.cli.console import emit, one_line, showing_progress
from geo_cenmf.cli.flags import add_job_flags, add_options, options_from
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.options import LAND_COVER


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SCENE... -o FOLDER [-k K | --cover] [options]"
    parser.epilog = "A scene that fails stops no other. Run the command again to do what is left."
    parser.add_argument("scenes", nargs="+", metavar="SCENE", help="a scene's file, folder or URL")
    parser.add_argument(
        "-o", "--output", required=True, metavar="FOLDER", help="receives SCENE_cover.tif for each"
    )
    add_options(parser.add_argument_group(LAND_COVER), LAND_COVER)
    add_job_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    options = options_from(arguments)
    from geo_cenmf.cli.running import announce, folder_settings, scheduler
    from geo_cenmf.execution.scheduling import Failure
    from geo_cenmf.jobs.batch import Batch, Skipped
    from geo_cenmf.reading.formats.reader import shown

    folder, style, failed = Path(arguments.output), arguments.progress, []
    settings = folder_settings(arguments, options)
    with (
        scheduler(arguments),
        closing(Batch(arguments.scenes, folder, *settings).run()) as outcomes,
    ):
        while True:
            with showing_progress(style):  # which ends before each scene's lines are printed
                scene, outcome = next(outcomes, ("", None))
            if outcome is None:
                break
            if isinstance(outcome, Failure):
                failed.append(scene)
                tell_of_failure(shown(scene), outcome.message, style)
            elif isinstance(outcome, Skipped):
                _tell_of_skipping(shown(scene), outcome.files, style)
            else:
                announce(outcome, style)
    if failed:
        names = first_few([*map(shown, failed)])
        raise GeoCenmfError(
            f"{len(failed)} of {len(arguments.scenes)} scenes failed ({names}); mend them and run "
            "again without --overwrite, which skips the finished ones."
        )


def first_few(names: list[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + ", ..." * (len(names) > most)


def tell_of_failure(scene: str, message: str, style: str | None) -> None:
    message = one_line(message if Path(scene).name in message else f"{scene}: {message}")
    if style == "json":
        emit("failed", scene=scene, message=message)
    print(f"Failed: {message}", file=sys.stderr, flush=True)


def _tell_of_skipping(scene: str, files: dict[str, Path], style: str | None) -> None:
    if style == "json":
        emit("skipped", scene=scene, files={role: str(p.absolute()) for role, p in files.items()})
    else:
        print(one_line(f"Skipped {scene}: {files['abundances']} is finished."), flush=True)
