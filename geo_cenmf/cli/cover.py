"""Map green vegetation, dry vegetation, soil, built, water and snow, with no other input."""

import argparse

from geo_cenmf.cli.flags import add_cover_flags, add_inputs_and_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s INPUT... -o OUT.tif [options]"
    add_inputs_and_output(parser)
    add_cover_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from geo_cenmf.cli.running import map_scene

    map_scene("cover", arguments)
