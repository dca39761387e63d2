"""How each kind of result layer is drawn."""

from __future__ import annotations

import math
from typing import Sequence

from qgis.core import (
    QgsColorRampShader,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsMultiBandColorRenderer,
    QgsPalettedRasterRenderer,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

HEAT = ("#ffffff", "#fec44f", "#cc4c02", "#4d1a02")  # darker is worse, in grey too
TYPICAL_DEVIATIONS = 3
RGB_NM = (640, 550, 460)


def style_composite(layer: QgsRasterLayer) -> None:
    """Whatever stretch the user prefers for other images would falsify the colours."""
    layer.setRenderer(QgsMultiBandColorRenderer(layer.dataProvider(), 1, 2, 3))


def style_true_colour(layer: QgsRasterLayer, wavelengths_nm: Sequence[float]) -> None:
    bands = range(1, len(wavelengths_nm) + 1)
    nearest = [min(bands, key=lambda band: abs(wavelengths_nm[band - 1] - nm)) for nm in RGB_NM]
    layer.setRenderer(QgsMultiBandColorRenderer(layer.dataProvider(), *nearest))
    layer.setDefaultContrastEnhancement()


def style_fraction(layer: QgsRasterLayer, band: int, colour: str) -> None:
    _style_ramp(layer, band, ("#ffffff", colour), 1.0)


def style_error(layer: QgsRasterLayer, band: int) -> None:
    """From zero to where all but the worst pixels lie, by the statistics stored in the file."""
    statistics = layer.dataProvider().bandStatistics(band, sampleSize=250_000)
    top = min(statistics.maximumValue, statistics.mean + TYPICAL_DEVIATIONS * statistics.stdDev)
    _style_ramp(layer, band, HEAT, float(f"{top:.2g}") if 0 < top < math.inf else 1.0)


def style_classes(layer: QgsRasterLayer, names: Sequence[str], colours: Sequence[str]) -> None:
    classes = [
        QgsPalettedRasterRenderer.Class(value, QColor(colour), name)
        for value, (name, colour) in enumerate(zip(names, colours), start=1)
    ]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, classes))


def _style_ramp(layer: QgsRasterLayer, band: int, colours: Sequence[str], top: float) -> None:
    stops = [(index / (len(colours) - 1), QColor(colour)) for index, colour in enumerate(colours)]
    middle = [QgsGradientStop(*stop) for stop in stops[1:-1]]
    ramp = QgsColorRampShader(
        0, top, QgsGradientColorRamp(stops[0][1], stops[-1][1], False, middle)
    )
    ramp.setColorRampItemList(
        [
            QgsColorRampShader.ColorRampItem(at * top, colour, f"{at * top:.2g}")
            for at, colour in stops
        ]
    )
    shader = QgsRasterShader(0, top)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(0)
    renderer.setClassificationMax(top)
    layer.setRenderer(renderer)
