"""The cover of each material in each polygon."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Iterator

from qgis.core import (
    QgsFeature,
    QgsFeatureSink,
    QgsFields,
    QgsGeometry,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingFeedback,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingUtils,
    QgsProject,
    QgsVectorLayer,
)

from ..compat import POLYGON_SOURCE
from ..engine.command import run_job
from ..engine.errors import Failure
from ..results.arrival import AfterLoading
from ..results.result import Files, Result, is_temporary
from ..results.styles import style_zones
from ..spreadsheets import as_cell
from . import shapes
from .base import Algorithm, Values
from .refine import RESULT_INPUT_HELP
from .scene import SceneParameter, abundances_from


class Zonal(Algorithm):
    NAME = "zonal"
    GROUP = "Analyse"
    TITLE = "Cover per zone"
    SUMMARY = "Gives each polygon the mean cover and the area of each material."
    HELP = (
        "A pixel that an edge cuts counts by the part inside. Each zone keeps its attributes, and "
        "data_share tells how much of it had data."
    )

    def initAlgorithm(self, configuration: Values | None = None) -> None:
        self.add(SceneParameter("INPUT", "Result"), RESULT_INPUT_HELP)
        self.add(
            QgsProcessingParameterFeatureSource("ZONES", "Zones", [POLYGON_SOURCE]),
            "Polygons such as districts or parcels, in any CRS.",
        )
        self.addParameter(QgsProcessingParameterFeatureSink("OUTPUT", "Cover per zone"))

    def get_ready(self, parameters: Values, context: QgsProcessingContext) -> None:
        self.source = abundances_from(parameters.get("INPUT"), context)

    def work(
        self, parameters: Values, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        zones = shapes.source_of(self, "ZONES", parameters, context)
        table = QgsProcessingUtils.generateTempFilename("cover.gpkg")
        exported = shapes.write_geopackage(zones, context, with_attributes=False)
        done = run_job(["zonal", str(self.source), exported, f"--output={table}"], feedback)
        figures = QgsVectorLayer(table, "", "ogr")
        # The zones' own attributes are joined here, so that they keep their types.
        added = QgsFields(figures.fields())
        added.remove(0)  # the row's number
        fields = QgsProcessingUtils.combineFields(zones.fields(), added)
        self.columns = fields.names()[len(zones.fields()) :][: len(done["materials"])]
        rows = (
            (zone.geometry(), zone.attributes() + row.attributes()[1:])
            for zone, row in zip(zones.getFeatures(), figures.getFeatures())
        )
        self._write(rows, fields, zones, parameters, context)
        return {"OUTPUT": self.output}

    def _write(
        self,
        rows: Iterator[tuple[QgsGeometry, list[Any]]],
        fields: QgsFields,
        zones: QgsProcessingFeatureSource,
        parameters: Values,
        context: QgsProcessingContext,
    ) -> None:
        target = parameters.get("OUTPUT")
        name = target.sink.staticValue() if hasattr(target, "sink") else target
        is_csv = str(name).lower().endswith(".csv")
        for index in range(len(fields)) if is_csv else ():
            fields.rename(index, as_cell(fields[index].name()))
        sink, self.output = self.parameterAsSink(
            parameters, "OUTPUT", context, fields, zones.wkbType(), zones.sourceCrs(),
            QgsFeatureSink.SinkFlag.RegeneratePrimaryKey, {}, [],
            ["WRITE_BOM=YES"] if is_csv else [],  # or Excel misreads accents
        )  # fmt: skip
        if sink is None:
            raise Failure(self.invalidSinkError(parameters, "OUTPUT"))
        for geometry, values in rows:
            zone = QgsFeature(fields)
            zone.setGeometry(geometry)
            zone.setAttributes(list(map(as_cell, values)) if is_csv else values)
            if not sink.addFeature(zone):
                raise Failure(f"The table cannot be written ({sink.lastError()}).")

    def postProcessAlgorithm(
        self, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> Values:
        result, columns, output = Result.read(Files(self.source)), self.columns, self.output

        def show(layer: QgsMapLayer | None, project: QgsProject) -> None:
            if layer is None:
                name = "Cover per zone" if is_temporary(output) else Path(output).stem
                layer = project.addMapLayer(QgsVectorLayer(output, name, "ogr"), False)
                project.layerTreeRoot().insertLayer(0, layer)
            if result is not None and layer.isSpatial():
                _style_by_widest_range(layer, columns, result.colours)

        if context.willLoadLayerOnCompletion(output):
            context.layerToLoadOnCompletionDetails(output).setPostProcessor(AfterLoading(show))
        return {}


def _style_by_widest_range(layer: QgsVectorLayer, columns: list[str], colours: list[str]) -> None:
    """The material in which the zones differ most makes the most telling map."""

    spans = [
        (layer.minimumValue(index) or 0, layer.maximumValue(index) or 0)
        for index in map(layer.fields().lookupField, columns)
    ]
    widest = max(range(len(spans)), key=lambda index: spans[index][1] - spans[index][0])
    if spans[widest][0] < spans[widest][1] and len(columns) == len(colours):
        style_zones(layer, columns[widest], colours[widest], spans[widest])
