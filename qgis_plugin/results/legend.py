"""Gives the composite a legend of its materials, in the Layers panel and in print layouts."""

from __future__ import annotations

from qgis.core import (
    QgsLayerTreeLayer,
    QgsLayerTreeModelLegendNode,
    QgsMapLayer,
    QgsMapLayerLegend,
    QgsRasterSymbolLegendNode,
)
from qgis.PyQt import sip
from qgis.PyQt.QtGui import QColor

from .layers import ROLE, file_of, result_of
from .result import Result, same_file


class _MaterialsLegend(QgsMapLayerLegend):
    def __init__(self, result: Result) -> None:
        super().__init__()
        self._entries = list(zip(result.colours, result.names))

    def createLayerTreeModelLegendNodes(
        self, node: QgsLayerTreeLayer | None
    ) -> list[QgsLayerTreeModelLegendNode]:
        entries = [QgsRasterSymbolLegendNode(node, QColor(c), name) for c, name in self._entries]
        for entry in entries:
            sip.transferto(entry, None)  # QGIS deletes them, so Python must not
        return entries


# By layer. QGIS keeps only the C++ half of a legend alive.
_in_use: dict[str, _MaterialsLegend] = {}


def show_materials(layer: QgsMapLayer) -> None:
    """Does nothing to any other layer. A project does not save this legend."""
    result = result_of(layer) if layer.customProperty(ROLE) == "composite" else None
    if result is not None and same_file(file_of(layer), result.files.composite):
        legend = _MaterialsLegend(result)
        layer.setLegend(legend)
        _in_use[layer.id()] = legend


def restore_plain_legend(layer: QgsMapLayer) -> None:
    if _in_use.pop(layer.id(), None) is not None:
        layer.setLegend(QgsMapLayerLegend.defaultRasterLegend(layer))
