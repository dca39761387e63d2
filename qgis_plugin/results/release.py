"""Makes QGIS let go of a result's files while the engine replaces them.

Windows refuses to replace a file that is open, and elsewhere a layer would go on showing the old
one. The layers stay in the project with their styles, so a cancelled job loses nothing.
"""

from __future__ import annotations

from typing import ClassVar

from qgis.core import QgsDataProvider, QgsMapLayer, QgsProject, QgsReadWriteContext
from qgis.PyQt.QtCore import QObject, QThread, pyqtSignal, pyqtSlot
from qgis.PyQt.QtXml import QDomDocument

from .layers import layers_of
from .result import Files


class Release(QObject):
    _ended = pyqtSignal()
    _active: ClassVar[set[Release]] = set()  # keeps each alive until its signal has arrived

    def __init__(self, files: Files, project: QgsProject | None) -> None:
        super().__init__()
        self._project = project
        self._sources: dict[str, str] = {}
        # A model prepares its algorithms in a worker thread, where layers must not be touched.
        if project is None or project.thread() != QThread.currentThread():
            return
        for layer in layers_of(files, project):
            if not layer.isValid():
                continue  # another job has it
            self._sources[layer.id()] = layer.source()
            layer.setOriginalXmlProperties(_as_saved(layer, project))
            _point_at(layer, "")
        self._active.add(self)
        self._ended.connect(self._restore)

    def end(self) -> None:
        """Give the layers their files back. Any thread may call this."""
        if self in self._active:
            self._ended.emit()

    @pyqtSlot()
    def _restore(self) -> None:
        while self._sources and self._project is not None:
            layer_id, source = self._sources.popitem()
            layer = self._project.mapLayer(layer_id)
            if layer is not None:
                _point_at(layer, source)
                layer.triggerRepaint()
        self._active.discard(self)


def _as_saved(layer: QgsMapLayer, project: QgsProject) -> str:
    """QGIS writes this for a layer without its file, should the project be saved meanwhile."""
    document, context = QDomDocument(), QgsReadWriteContext()
    context.setPathResolver(project.pathResolver())
    element = document.createElement("maplayer")
    layer.writeLayerXml(element, document, context)
    document.appendChild(element)
    return document.toString()


def _point_at(layer: QgsMapLayer, source: str) -> None:
    layer.setDataSource(
        source, layer.name(), layer.providerType(), QgsDataProvider.ProviderOptions(), False
    )
