"""Brings what an algorithm made into the project, and tells the panel and the message bar."""

from __future__ import annotations

from typing import Callable, ClassVar

from qgis.core import (
    QgsLayerTreeGroup,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal

from .contents import show_result
from .result import Result


class _Announcer(QObject):
    arrived = pyqtSignal(object, object)  # the Result and its layer group


announcer = _Announcer()


def bring_in(
    result: Result, title: str, project: QgsProject, earlier: Result | None = None
) -> QgsLayerTreeGroup:
    group = show_result(result, title, project, earlier)
    announcer.arrived.emit(result, group)
    return group


class AfterLoading(QgsProcessingLayerPostProcessorInterface):
    """Calls `action` with the layer that Processing has loaded; JobBar loads none."""

    _all: ClassVar[list[AfterLoading]] = []  # Processing keeps no Python reference

    def __init__(self, action: Callable[[QgsMapLayer | None, QgsProject], object]) -> None:
        super().__init__()
        self._action = action
        self._all.append(self)

    def postProcessLayer(
        self,
        layer: QgsMapLayer | None,
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> None:
        self._action(layer, context.project() or QgsProject.instance())


def load_as_group(
    output: str,
    details: QgsProcessingContext.LayerDetails,
    context: QgsProcessingContext,
    add_group: Callable[[QgsProject], object],
) -> None:
    """Have Processing load a whole group in place of the one plain layer of `output`."""

    def replace(layer: QgsMapLayer | None, project: QgsProject) -> None:
        if layer is not None:
            project.removeMapLayer(layer.id())
        add_group(project)

    # Again, because a run in the background wipes what was asked for before it.
    context.addLayerToLoadOnCompletion(output, details)
    context.layerToLoadOnCompletionDetails(output).setPostProcessor(AfterLoading(replace))
