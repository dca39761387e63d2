"""The layer group of a result."""

from __future__ import annotations

from pathlib import Path

from qgis.core import (
    QgsLayerTreeGroup,
    QgsLayerTreeNode,
    QgsMapLayer,
    QgsPalettedRasterRenderer,
    QgsProject,
    QgsProviderRegistry,
    QgsRasterLayer,
)

from . import styles
from .result import Files, Result

# Custom properties, which are saved with the project.
ROLE = "geo_cenmf/role"
MATERIAL = "geo_cenmf/material"  # counted from 0
GROUP = "geo_cenmf/group"

NAMES = {"fraction": "{}", "uncertainty": "Uncertainty of {}"}


def file_of(layer: QgsMapLayer) -> str:
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    return parts.get("path") or ""


def layers_of(files: Files, project: QgsProject) -> list[QgsMapLayer]:
    return [layer for layer in project.mapLayers().values() if files.includes(file_of(layer))]


def result_of(layer: QgsMapLayer | None) -> Result | None:
    """The result that a layer belongs to, whether the plugin or the user loaded it."""
    if not isinstance(layer, QgsRasterLayer) or not file_of(layer):
        return None
    path = Path(file_of(layer))
    stem = path.stem.rpartition("_")[0]
    for name in (path.name, f"{stem}.tif", f"{stem}.tiff"):
        files = Files(path.parent / name)
        if files.includes(str(path)) and files.model.is_file() and files.abundances.is_file():
            return Result.read(files)
    return None


def add_group(
    result: Result, title: str, project: QgsProject, loaded: QgsRasterLayer | None = None
) -> QgsLayerTreeGroup:
    """Put the result on top of the map, in place of an earlier one in the same files.

    `loaded` is the plain layer of the abundances that Processing has just added, if any.
    """
    _remove_earlier(result.files, project, keep=loaded)
    root = project.layerTreeRoot()
    group = root.insertGroup(0, title)
    group.setCustomProperty(GROUP, True)
    stray = None if loaded is None else root.findLayer(loaded.id())
    for layer in _styled_layers(result, loaded):
        project.addMapLayer(layer, False)
        node = group.addLayer(layer)
        node.setExpanded(False)
    _remove_node(stray)
    # The layers are opaque, so ticking one must hide the others to have any effect.
    group.setIsMutuallyExclusive(True, 0)
    return group


def show_names(result: Result, project: QgsProject) -> None:
    """Bring the layers' names and legends into line with the files after a renaming."""
    for layer in layers_of(result.files, project):
        if layer.customProperty(ROLE) in NAMES:
            _name_after_material(layer, result)
        elif layer.customProperty(ROLE) == "dominant":
            _relabel_classes(layer, result)


def any_raster_of(files: Files, project: QgsProject) -> QgsRasterLayer | None:
    rasters = (layer for layer in layers_of(files, project) if isinstance(layer, QgsRasterLayer))
    return next((layer for layer in rasters if layer.isValid()), None)


def title_of(files: Files, project: QgsProject) -> str:
    """The name of the result's group, which says more than that of a temporary file."""
    for layer in layers_of(files, project):
        node = project.layerTreeRoot().findLayer(layer.id())
        if node is not None and node.parent().customProperty(GROUP):
            return node.parent().name()
    return files.abundances.stem


def _remove_earlier(files: Files, project: QgsProject, keep: QgsMapLayer | None) -> None:
    """Only the plugin's own layers go."""
    for layer in layers_of(files, project):
        if layer is not keep and layer.customProperty(ROLE):
            layer_id = layer.id()
            _remove_node(project.layerTreeRoot().findLayer(layer_id))
            project.removeMapLayer(layer_id)


def _remove_node(node: QgsLayerTreeNode | None) -> None:
    """A result's group goes with its last layer."""
    if node is not None:
        group = node.parent()
        group.removeChildNode(node)
        if group.customProperty(GROUP) and not group.children():
            group.parent().removeChildNode(group)


def _styled_layers(result: Result, loaded: QgsRasterLayer | None) -> list[QgsRasterLayer]:
    files, materials = result.files, range(len(result.names))
    layers = [_composite(result)]
    layers += [_fraction(result, material, None if material else loaded) for material in materials]
    if files.dominant.is_file():
        layers.append(_layer(files.dominant, "dominant", "Dominant material"))
        styles.style_classes(layers[-1], result.names, result.colours)
    layers.append(_layer(files.quality, "quality", "Quality (residual RMSE)"))
    styles.style_error(layers[-1], 1)
    if files.uncertainty.is_file():
        layers += [_uncertainty(result, material) for material in materials]
    return layers


def _composite(result: Result) -> QgsRasterLayer:
    if not result.files.composite.is_file():
        return _layer(result.files.abundances, "composite", "Colour composite")
    layer = _layer(result.files.composite, "composite", "Colour composite")
    styles.style_composite(layer)
    return layer


def _fraction(result: Result, material: int, loaded: QgsRasterLayer | None) -> QgsRasterLayer:
    layer = _layer(result.files.abundances, "fraction") if loaded is None else loaded
    layer.setCustomProperty(ROLE, "fraction")
    layer.setCustomProperty(MATERIAL, material)
    styles.style_fraction(layer, material + 1, result.colours[material])
    _name_after_material(layer, result)
    return layer


def _uncertainty(result: Result, material: int) -> QgsRasterLayer:
    layer = _layer(result.files.uncertainty, "uncertainty")
    layer.setCustomProperty(MATERIAL, material)
    styles.style_error(layer, material + 1)
    _name_after_material(layer, result)
    return layer


def _layer(path: Path, role: str, name: str = "") -> QgsRasterLayer:
    options = QgsRasterLayer.LayerOptions()
    options.skipCrsValidation = True  # or a scene without a CRS asks for one once per layer
    layer = QgsRasterLayer(str(path), name, "gdal", options)
    layer.setCustomProperty(ROLE, role)
    return layer


def _material_of(layer: QgsMapLayer) -> int:
    return int(layer.customProperty(MATERIAL, -1))


def _name_after_material(layer: QgsMapLayer, result: Result) -> None:
    if 0 <= _material_of(layer) < len(result.names):
        layer.setName(NAMES[layer.customProperty(ROLE)].format(result.names[_material_of(layer)]))


def _relabel_classes(layer: QgsRasterLayer, result: Result) -> None:
    renderer = layer.renderer()
    if isinstance(renderer, QgsPalettedRasterRenderer):
        renderer = renderer.clone()
        for value, name in enumerate(result.names, start=1):
            renderer.setLabel(value, name)
        layer.setRenderer(renderer)
