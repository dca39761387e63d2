"""The table of how much ground each material covers."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from geo_cenmf.escaping import as_text_cell


def write_area_table(
    path: Path, names: Sequence[str], areas: Iterable[float], unit: str, cover: Iterable[float]
) -> None:
    """`unit` is "m2" or "pixels", and `cover` is each material's mean abundance."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["material", f"area_{unit}", "mean_cover"])
        for name, area, share in zip(names, areas, cover, strict=True):
            writer.writerow([as_text_cell(name), f"{area:.10g}", f"{share:.6f}"])


def read_area_table(path: Path) -> tuple[list[float], str, list[float]]:
    """The areas, their unit and the mean cover, from a table as it was written."""
    with path.open(encoding="utf-8", newline="") as file:
        (_, title, _), *rows = csv.reader(file)
    areas, cover = ([float(row[column]) for row in rows] for column in (1, 2))
    return areas, title.removeprefix("area_"), cover
