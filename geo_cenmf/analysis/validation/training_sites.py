"""Whether the places that are scored were also used to train the model."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from geo_cenmf.analysis.zone_sums import polygons_of
from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.grid import Grid
from geo_cenmf.reading.libraries import is_sites
from geo_cenmf.reading.placement import place_layer
from geo_cenmf.reading.text import read_text
from geo_cenmf.reading.vector_files import read_layer
from geo_cenmf.reading.vector_sources import Source
from geo_cenmf.writing.files import result_files

_MOST_MODELS_FOLLOWED = 5


class TrainingSites:
    """The sites in the record of a result's run, and a count of the samples that lie on them."""

    def __init__(self, result: Any, grid: Grid) -> None:
        self.shared = 0
        self._source = _sites_in(_record_of(result))
        self._sites: shapely.STRtree | None = None
        if self._source:
            try:
                polygons = polygons_of(place_layer(grid, read_layer(self._source))).polygons
            except GeoCenmfError:
                return
            # A site that holds no pixel's centre trains on the pixels that it touches.
            small = shapely.area(polygons) < 1
            boxes = shapely.bounds(polygons[small]).T
            polygons[small] = shapely.box(*np.floor(boxes[:2]), *np.ceil(boxes[2:]))
            self._sites = shapely.STRtree(polygons)

    def count(self, places: Array) -> None:
        if self._sites is not None and len(places):
            near = self._sites.query(shapely.box(*places.min(axis=0), *places.max(axis=0)))
            points = shapely.STRtree(shapely.points(places if len(near) else places[:0]))
            self.shared += len(
                np.unique(points.query(self._sites.geometries[near], "intersects")[1])
            )

    def warnings(self, samples: int, unit: str) -> list[str]:
        name = Source.parse(self._source or "").name
        if self._source and self._sites is None:
            return [
                f"The model was trained on {name}, which can no longer be read, so it is not "
                "known whether the reference is independent of it."
            ]
        if not self.shared:
            return []
        return [
            f"The reference was also used for training: {self.shared:,} of the {samples:,} {unit} "
            f"lie on the sites of {name}, so the scores are too good; validate on other places."
        ]


def _record_of(result: Any) -> Any:
    if not isinstance(result, str | os.PathLike):
        return json.loads(result.attrs.get("run", "{}"))
    try:
        return _record_in(result_files(result)["model"])
    except GeoCenmfError:  # another program's raster
        return {}


def _record_in(model: Path) -> Any:
    try:
        return json.loads(read_text(model))["run"]
    except (GeoCenmfError, ValueError, KeyError, TypeError):
        return {}


def _sites_in(record: Any) -> str | None:
    """A run that applied a saved model was trained on that model's sites."""
    for _ in range(_MOST_MODELS_FOLLOWED):
        options = record.get("options") if isinstance(record, dict) else None
        if not isinstance(options, dict):
            return None
        if isinstance(known := options.get("endmembers"), str):
            return known if is_sites(known) else None
        if not isinstance(model := options.get("model"), str):
            return None
        record = _record_in(Path(model))
    return None
