"""The cover of each material in each polygon."""

from __future__ import annotations

from pathlib import Path
from typing import Iterator

from qgis.core import (
    QgsFeature,
    QgsFeatureSink,
    QgsFields,
    QgsMapLayer,
    QgsProcessingContext,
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
        sink, self.output = self.parameterAsSink(
            parameters, "OUTPUT", context, fields, zones.wkbType(), zones.sourceCrs(),
            QgsFeatureSink.SinkFlag.RegeneratePrimaryKey,
        )  # fmt: skip
        if sink is None:
            raise Failure(self.invalidSinkError(parameters, "OUTPUT"))
        for zone in _joined(zones.getFeatures(), figures.getFeatures(), fields):
            if not sink.addFeature(zone):
                raise Failure(f"The table cannot be written ({sink.lastError()}).")
        self.columns = fields.names()[len(zones.fields()) :][: len(done["materials"])]
        return {"OUTPUT": self.output}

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


def _joined(
    zones: Iterator[QgsFeature], rows: Iterator[QgsFeature], fields: QgsFields
) -> Iterator[QgsFeature]:
    for zone, row in zip(zones, rows):
        joined = QgsFeature(fields)
        joined.setGeometry(zone.geometry())
        joined.setAttributes(zone.attributes() + row.attributes()[1:])
        yield joined


def _style_by_widest_range(layer: QgsVectorLayer, columns: list[str], colours: list[str]) -> None:
    """The material in which the zones differ most makes the most telling map."""

    def spread(column: str) -> float:
        index = layer.fields().lookupField(column)
        return (layer.maximumValue(index) or 0) - (layer.minimumValue(index) or 0)

    column = max(columns, key=spread)
    if spread(column) and len(columns) == len(colours):
        style_zones(layer, column, colours[columns.index(column)])
