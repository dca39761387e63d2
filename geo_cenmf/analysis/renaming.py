"""Give a material a new name in every file of a finished run."""

import os
import shutil
from pathlib import Path

from geo_cenmf.analysis.finished import open_finished
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.model import renamed
from geo_cenmf.staging import staged
from geo_cenmf.writing.area_table import read_area_table, write_area_table
from geo_cenmf.writing.files import caches_of
from geo_cenmf.writing.geotiff import rename_in_place
from geo_cenmf.writing.outputs import Extras, write_named_files
from geo_cenmf.writing.report.markup import rename_in_page


def rename_material(path: str | os.PathLike[str], number: int, name: str) -> None:
    """`number` is the material's band, counted from 1."""
    files, model, run = open_finished(path)
    if not 1 <= number <= len(model.names):
        raise GeoCenmfError(
            f"There is no material {number}; give a band number from 1 to {len(model.names)}."
        )
    model = renamed(model, (*model.names[: number - 1], name.strip(), *model.names[number:]))
    present = {role for role, file in files.items() if file.is_file()}
    with staged(files["abundances"]) as staging:

        def draft(role: str) -> Path:
            return staging.draft(files[role])

        for role in ("abundances", "uncertainty", "dominant"):
            if role in present:
                rename_in_place(shutil.copyfile(files[role], draft(role)), model.names)
                staging.retire(caches_of(files[role])[0])  # it may hold the old name
        extras = Extras(dominant="dominant" in present, envi_library="envi_library" in present)
        write_named_files(model, run, extras, draft)
        if "areas" in present:
            write_area_table(draft("areas"), model.names, *_areas(files["areas"], len(model.names)))
        if "report" in present:
            page = files["report"].read_text(encoding="utf-8", errors="replace")
            draft("report").write_text(rename_in_page(page, model.names), encoding="utf-8")


def _areas(path: Path, count: int) -> tuple[list[float], str, list[float]]:
    try:
        table = read_area_table(path)
        if len(table[0]) == count:
            return table
    except (ValueError, IndexError):
        pass
    raise GeoCenmfError(f"{path} has been edited since the run; move it away, then rename again.")
