"""The files of one run, and what its model file says."""

from __future__ import annotations

import csv
import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Optional, Sequence

Spectrum = Sequence[Optional[float]]  # None where a band has no data

# From what total in m² a unit is used, its size, its symbol, and the decimals shown.
AREA_UNITS = ((1e7, 1e6, "km²", 2), (1e5, 1e4, "ha", 2), (-math.inf, 1, "m²", 1))


@dataclass(frozen=True)
class Files:
    abundances: Path

    def _beside(self, ending: str) -> Path:
        return self.abundances.with_name(f"{self.abundances.stem}_{ending}")

    @property
    def model(self) -> Path:
        return self._beside("model.json")

    @property
    def composite(self) -> Path:
        return self._beside("composite.vrt")

    @property
    def quality(self) -> Path:
        return self._beside("quality.tif")

    @property
    def uncertainty(self) -> Path:
        return self._beside("uncertainty.tif")

    @property
    def dominant(self) -> Path:
        return self._beside("dominant.tif")

    @property
    def areas(self) -> Path:
        return self._beside("areas.csv")

    @property
    def report(self) -> Path:
        return self._beside("report.html")

    def includes(self, path: str) -> bool:
        """Whether `path` is one of the files that QGIS may hold open as a layer."""
        tables = (self.areas, self._beside("endmembers.csv"))
        rasters = (self.abundances, self.composite, self.quality, self.uncertainty, self.dominant)
        return any(_same_file(path, own) for own in (*rasters, *tables))


def _same_file(first: str | Path, second: str | Path) -> bool:
    if Path(first).name.lower() != Path(second).name.lower():
        return False  # without asking the disk, which may be a slow network drive
    return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))


@dataclass(frozen=True)
class Result:
    files: Files
    names: list[str]
    colours: list[str]
    wavelengths_nm: list[float] | None
    endmembers: list[Spectrum]
    band_weights: list[float]

    @classmethod
    def read(cls, files: Files) -> Result | None:
        """None where the model file is gone or is something else."""
        keys = ("names", "colours", "wavelengths_nm", "endmembers", "band_weights")
        try:
            model = json.loads(files.model.read_text(encoding="utf-8-sig"))
            return cls(files, *(model[key] for key in keys))
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def cover(self) -> list[tuple[str, str]]:
        """Each material's mean cover and area as text; blank if the table is gone or edited."""
        try:
            with self.files.areas.open(encoding="utf-8-sig", newline="") as file:
                rows = _cover_text(list(csv.DictReader(file)))
        except (OSError, ValueError, KeyError, TypeError, csv.Error):
            rows = []
        return rows if len(rows) == len(self.names) else [("", "")] * len(self.names)


def _cover_text(rows: list[dict[str, str]]) -> list[tuple[str, str]]:
    """In the units of the command's summary."""
    if all("area_pixels" in row for row in rows):
        areas = [f"{float(row['area_pixels']):,.0f} px" for row in rows]
    else:
        total = sum(float(row["area_m2"]) for row in rows)
        size, unit, digits = next(entry[1:] for entry in AREA_UNITS if not total < entry[0])
        areas = [f"{float(row['area_m2']) / size:,.{digits}f} {unit}" for row in rows]
    return [(f"{float(row['mean_cover']):.1%}", area) for row, area in zip(rows, areas)]
