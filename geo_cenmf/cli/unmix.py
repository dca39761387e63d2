"""Unmix a scene into abundance layers."""

import argparse

from geo_cenmf.cli.console import showing_progress
from geo_cenmf.cli.flags import add_job_flags, options_from
from geo_cenmf.progress import Stage, advance


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... -o OUT.tif [-k K] [options]"
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="a scene's file, folder or URL; or its band files",
    )
    parser.add_argument("-o", "--output", required=True, metavar="OUT.tif", help="the abundances")
    add_job_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    options = options_from(arguments)
    with showing_progress(arguments.progress):
        advance(Stage.OPEN)
        from geo_cenmf.cli.running import finish, open_jobs, scheduler
        from geo_cenmf.cli.summary import announce

        (job,) = open_jobs([arguments.inputs], [arguments.output], options, arguments)
        with scheduler(arguments):
            written = finish(job, arguments.model, arguments.output, arguments)
    announce(written, arguments.progress)
