"""Finds the layers and the group of a result in the project, and the result of a layer."""

from __future__ import annotations

from pathlib import Path
from typing import Sequence

from qgis.core import (
    QgsLayerTreeGroup,
    QgsMapLayer,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterLayer,
)

from .result import Files, Result

# Custom properties, which are saved with the project.
ROLE = "geo_cenmf/role"
MATERIAL = "geo_cenmf/material"  # counted from 0
EDITED = "geo_cenmf/edited"  # the user chose this material's name or colour
GROUP = "geo_cenmf/group"


def file_of(layer: QgsMapLayer) -> str:
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return parts.get("path") or ""


def material_of(layer: QgsMapLayer) -> int:
    return int(layer.customProperty(MATERIAL, -1))


def layers_of(files: Files, project: QgsProject) -> list[QgsMapLayer]:
    return [layer for layer in project.mapLayers().values() if files.includes(file_of(layer))]


def own_layers(files: Files, project: QgsProject) -> list[QgsRasterLayer]:
    """Those that the plugin added, as against the same files added by hand."""
    return [layer for layer in layers_of(files, project) if layer.customProperty(ROLE)]


def find_layer(
    files: Files, project: QgsProject, role: str, material: int = -1
) -> QgsRasterLayer | None:
    for layer in own_layers(files, project):
        if (layer.customProperty(ROLE), material_of(layer)) == (role, material):
            return layer
    return None


def any_raster_of(files: Files, project: QgsProject) -> QgsRasterLayer | None:
    rasters = (layer for layer in layers_of(files, project) if isinstance(layer, QgsRasterLayer))
    return next((layer for layer in rasters if layer.isValid()), None)


def result_of(layer: QgsMapLayer | None) -> Result | None:
    """The result that a layer belongs to, whether the plugin or the user loaded it."""
    if not isinstance(layer, QgsRasterLayer) or not file_of(layer):
        return None
    return result_at(Path(file_of(layer)))


def result_at(path: Path) -> Result | None:
    """The result that one of its rasters, tables or its model belongs to."""
    stem = path.stem.rpartition("_")[0]
    for name in (path.name, f"{stem}.tif", f"{stem}.tiff"):
        files = Files(path.parent / name)
        belongs = files.includes(str(path)) or path == files.model
        if belongs and files.model.is_file() and files.abundances.is_file():
            return Result.read(files)
    return None


def results_in(project: QgsProject) -> list[Result]:
    """In the order of the Layers panel."""
    found = (result_of(node.layer()) for node in project.layerTreeRoot().findLayers())
    return list({result.files: result for result in found if result is not None}.values())


def group_holding(layers: Sequence[QgsMapLayer], project: QgsProject) -> QgsLayerTreeGroup | None:
    for layer in layers:
        node = project.layerTreeRoot().findLayer(layer.id())
        if node is not None and node.parent().customProperty(GROUP):
            return node.parent()
    return None


def title_of(files: Files, project: QgsProject) -> str:
    """The name of the result's group, which says more than that of a temporary file."""
    group = group_holding(own_layers(files, project), project)
    return files.abundances.stem if group is None else group.name()


def reveal(layer: QgsMapLayer | None, project: QgsProject) -> None:
    node = None if layer is None else project.layerTreeRoot().findLayer(layer.id())
    if node is not None:
        node.setItemVisibilityCheckedParentRecursive(True)
