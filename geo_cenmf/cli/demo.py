"""Generate a small scene and unmix it."""

import argparse
from pathlib import Path

from geo_cenmf.cli import unmix
from geo_cenmf.cli.flags import add_console_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", default="demo", metavar="FOLDER", help="for its files (default: demo)"
    )
    add_console_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from geo_cenmf.generate import DEMO_FILES, write_demo_scene
    from geo_cenmf.staging import check_writable, make_folder
    from geo_cenmf.writing.files import result_files

    folder = Path(arguments.folder).absolute()
    make_folder(folder)
    scene_files = (folder / name for name in DEMO_FILES)
    check_writable(
        [*result_files(folder / "cover.tif").values(), *scene_files], arguments.overwrite
    )
    words = [str(write_demo_scene(folder)), "-o", str(folder / "cover.tif"), "-k", "4"]
    parser = argparse.ArgumentParser()
    unmix.add_arguments(parser)
    parser.set_defaults(overwrite=arguments.overwrite, progress=arguments.progress)
    unmix.run(parser.parse_args(words))
