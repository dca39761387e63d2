"""Brings a finished result into the project, and tells the panel and the message bar."""

from __future__ import annotations

from typing import ClassVar, NamedTuple, Sequence

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal

from .layers import add_group
from .result import Result


class _Announcer(QObject):
    arrived = pyqtSignal(object, object)  # the Arrival and its layer group


announcer = _Announcer()


class Arrival(NamedTuple):
    result: Result
    title: str
    warnings: Sequence[str]


class GroupMaker(QgsProcessingLayerPostProcessorInterface):
    """Turns the one layer that Processing loads into the result's whole group."""

    _all: ClassVar[list[GroupMaker]] = []  # Processing keeps no Python reference

    def __init__(self, arrival: Arrival) -> None:
        super().__init__()
        self.arrival = arrival
        self._all.append(self)

    def postProcessLayer(
        self,
        layer: QgsMapLayer | None,
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> None:
        project = context.project() or QgsProject.instance()
        group = add_group(self.arrival.result, self.arrival.title, project, layer)
        announcer.arrived.emit(self.arrival, group)
