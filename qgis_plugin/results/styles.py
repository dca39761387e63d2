"""How each kind of result layer is drawn."""

from __future__ import annotations

import math
from typing import Sequence

from qgis.core import (
    QgsColorRampShader,
    QgsExpression,
    QgsFillSymbol,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsGraduatedSymbolRenderer,
    QgsMultiBandColorRenderer,
    QgsPalettedRasterRenderer,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor

HEAT = ("#ffffff", "#fec44f", "#cc4c02", "#4d1a02")  # darker is worse, in grey too
LOSS_TO_GAIN = ("#8c510a", "#dfc27d", "#f5f5f5", "#80cdc1", "#01665e")
TYPICAL_DEVIATIONS = 3
ZONE_STEPS = 5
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


def style_change(layer: QgsRasterLayer, band: int) -> None:
    _style_ramp(layer, band, LOSS_TO_GAIN, 1.0, bottom=-1.0)


def style_significance(layer: QgsRasterLayer, band: int) -> None:
    labels = ("Loss", "Within the uncertainty", "Gain")
    classes = [
        QgsPalettedRasterRenderer.Class(value, QColor(colour), label)
        for value, colour, label in zip((-1, 0, 1), LOSS_TO_GAIN[::2], labels)
    ]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), band, classes))


def style_zones(layer: QgsVectorLayer, field: str, colour: str) -> None:
    """One material's mean cover, in the colours of its own layer."""
    ramp, ranges = QgsGradientColorRamp(QColor("white"), QColor(colour)), []
    for step in range(ZONE_STEPS):
        low, high = step / ZONE_STEPS, (step + 1) / ZONE_STEPS
        symbol = QgsFillSymbol.createSimple({"outline_color": "#404040"})
        symbol.setColor(ramp.color((low + high) / 2))
        label = f"{100 * low:.0f} to {high:.0%} {field}"
        # The margin takes in a mean that rounding has left just above 1.
        ranges.append(QgsRendererRange(low, high + 1e-6, symbol, label))
    layer.setRenderer(QgsGraduatedSymbolRenderer(QgsExpression.quotedColumnRef(field), ranges))


def style_classes(layer: QgsRasterLayer, names: Sequence[str], colours: Sequence[str]) -> None:
    classes = [
        QgsPalettedRasterRenderer.Class(value, QColor(colour), name)
        for value, (name, colour) in enumerate(zip(names, colours), start=1)
    ]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, classes))


def _style_ramp(
    layer: QgsRasterLayer, band: int, colours: Sequence[str], top: float, bottom: float = 0.0
) -> None:
    stops = [(index / (len(colours) - 1), QColor(colour)) for index, colour in enumerate(colours)]
    middle = [QgsGradientStop(*stop) for stop in stops[1:-1]]
    ramp = QgsColorRampShader(
        bottom, top, QgsGradientColorRamp(stops[0][1], stops[-1][1], False, middle)
    )
    levels = [(bottom + at * (top - bottom), colour) for at, colour in stops]
    ramp.setColorRampItemList(
        [QgsColorRampShader.ColorRampItem(at, colour, f"{at:.2g}") for at, colour in levels]
    )
    shader = QgsRasterShader(bottom, top)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), band, shader)
    renderer.setClassificationMin(bottom)
    renderer.setClassificationMax(top)
    layer.setRenderer(renderer)
