"""Hands extents and features to the engine, in the scene's coordinates."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingUtils,
    QgsRectangle,
)
from qgis.PyQt.QtGui import QTransform

from ..compat import SKIP_VALIDITY_CHECKS
from ..engine.errors import Failure
from .scene import Frame, crs_text

LABEL = "class"


def bounds_arguments(extent: QgsRectangle, frame: Frame) -> list[str]:
    if extent.isEmpty():
        raise Failure("The extent is empty or cannot be placed on the scene; set it again.")
    bottom, top = extent.yMinimum(), extent.yMaximum()
    if frame.in_pixels:
        bottom, top = -top, -bottom
    # Not 1e-05: a negative number in that form looks like an option.
    return ["--bounds", *(f"{v:.10f}" for v in (extent.xMinimum(), bottom, extent.xMaximum(), top))]


def write_geojson(
    source: QgsProcessingFeatureSource,
    frame: Frame,
    context: QgsProcessingContext,
    name: str,
    label_field: str = "",
) -> str:
    """Write the features, with their labels under `LABEL`, to a temporary file."""
    request = QgsFeatureRequest()
    if frame.crs.isValid():
        request.setDestinationCrs(frame.crs, context.transformContext())
    features = [
        _feature(feature, frame, label_field)
        for feature in source.getFeatures(request, SKIP_VALIDITY_CHECKS)
        if not feature.geometry().isEmpty()
    ]
    if not features:
        raise Failure(
            f'The layer "{source.sourceName()}" has no features to use; draw or select some first.'
        )
    collection: dict[str, Any] = {"type": "FeatureCollection", "features": features}
    if frame.crs.isValid():
        collection["crs"] = {"type": "name", "properties": {"name": crs_text(frame.crs)}}
    path = QgsProcessingUtils.generateTempFilename(f"{name}.geojson")
    Path(path).write_text(json.dumps(collection), encoding="utf-8")
    return path


def _feature(feature: QgsFeature, frame: Frame, label_field: str) -> dict[str, Any]:
    geometry = feature.geometry()
    geometry.convertToStraightSegment()  # GeoJSON has no arcs
    if frame.in_pixels:
        geometry.transform(QTransform.fromScale(1, -1))
    return {
        "type": "Feature",
        "properties": {LABEL: _label(feature[label_field])} if label_field else {},
        "geometry": json.loads(geometry.asJson()),
    }


def _label(value: Any) -> Any:
    """An empty cell is a null QVariant in QGIS 3, and None in QGIS 4."""
    return value if isinstance(value, (str, int, float)) else None
