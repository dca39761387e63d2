"""Map the materials of a scene: those found in it, or those of a library or of labelled sites."""

import argparse

from geo_cenmf.cli.flags import add_inputs_and_output, add_job_flags
from geo_cenmf.cli.start_up import load_dask_without_scipy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... -o OUT.tif [-k K] [options]"
    add_inputs_and_output(parser)
    add_job_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    load_dask_without_scipy()
    from geo_cenmf.cli.running import map_scene

    map_scene("unmix", arguments)
