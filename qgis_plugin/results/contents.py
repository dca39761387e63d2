"""The layers that show a result, and those that show the change between two."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import NamedTuple

from qgis.core import QgsLayerTreeGroup, QgsProject, QgsRasterLayer

from . import styles
from .counterparts import counterparts
from .group import GIVEN_NAME, Wanted, arrange, disown_style
from .layers import ROLE, file_of, find_layer, material_of, own_layers
from .legend import show_materials
from .result import Result, same_file


def show_result(
    result: Result, title: str, project: QgsProject, earlier: Result | None = None
) -> QgsLayerTreeGroup:
    """Put the result on top of the map or, if `earlier` is there, in its layers.

    An empty title leaves the group's name as it is.
    """
    earlier = earlier or result
    dominant = find_layer(earlier.files, project, "dominant")
    if dominant is not None and earlier.names != result.names:
        disown_style(dominant)  # its legend names the materials
    existing, pairs = own_layers(earlier.files, project), counterparts(earlier, result)
    group = arrange(_wanted_for(result), existing, pairs, title, project)
    for layer in own_layers(result.files, project):
        show_materials(layer)
    return group


def _wanted_for(result: Result) -> list[Wanted]:
    files, materials = result.files, list(enumerate(result.names))
    if files.composite.is_file():
        wanted = [Wanted("composite", files.composite, "Colour composite", styles.style_composite)]
    else:
        wanted = [Wanted("composite", files.abundances, "Colour composite", _own_style)]
    for index, name in materials:
        style = partial(styles.style_fraction, band=index + 1, colour=result.colours[index])
        wanted.append(Wanted("fraction", files.abundances, name, style, index))
    style = partial(styles.style_classes, names=result.names, colours=result.colours)
    wanted.append(Wanted("dominant", files.dominant, "Dominant material", style))
    style = partial(styles.style_error, band=1)
    wanted.append(Wanted("quality", files.quality, "Quality (residual RMSE)", style))
    for index, name in materials:
        style = partial(styles.style_error, band=index + 1)
        title = f"Uncertainty of {name}"
        wanted.append(Wanted("uncertainty", files.uncertainty, title, style, index))
    return [each for each in wanted if each.path.is_file()]


def _own_style(layer: QgsRasterLayer) -> None:
    layer.loadDefaultStyle()


class Change(NamedTuple):
    differences: Path

    @property
    def significant(self) -> Path:
        return self.differences.with_name(f"{self.differences.stem}_significant.tif")

    @property
    def areas(self) -> Path:
        return self.differences.with_name(f"{self.differences.stem}_areas.csv")

    def includes(self, path: str) -> bool:
        return any(same_file(path, own) for own in (self.differences, self.significant, self.areas))


def show_change(
    change: Change, names: list[str], title: str, project: QgsProject
) -> QgsLayerTreeGroup:
    wanted = [
        Wanted(role, path, label.format(name), partial(style, band=index + 1), index)
        for role, path, label, style in (
            ("change", change.differences, "Change in {}", styles.style_change),
            (
                "significant",
                change.significant,
                "Significant change in {}",
                styles.style_significance,
            ),
        )
        for index, name in enumerate(names)
        if path.is_file()
    ]
    existing = [
        layer
        for layer in project.mapLayers().values()
        if layer.customProperty(ROLE) and change.includes(file_of(layer))
    ]
    before = {layer.customProperty(GIVEN_NAME): material_of(layer) for layer in existing}
    pairs = {each.material: before[each.name] for each in wanted if each.name in before}
    return arrange(wanted, existing, pairs, title, project)
