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
from qgis.PyQt.QtGui import QColor, qGray

HEAT = ("#ffffff", "#fec44f", "#cc4c02", "#4d1a02")  # darker is worse, in grey too
LOSS_TO_GAIN = ("#8c510a", "#dfc27d", "#f5f5f5", "#80cdc1", "#01665e")
TYPICAL_DEVIATIONS = 3
PALEST_GREY = 175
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
    _style_ramp(layer, band, ("#ffffff", deepened(colour)), 1.0)


def deepened(colour: str) -> str:
    """Darker if it is pale, since a ramp from white to snow's colour would show nothing."""
    grey = qGray(QColor(colour).rgb())
    return (
        QColor(colour).darker(round(100 * grey / PALEST_GREY)).name()
        if grey > PALEST_GREY
        else colour
    )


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


def style_zones(layer: QgsVectorLayer, field: str, colour: str, span: tuple[float, float]) -> None:
    """One material's mean cover, in equal steps of whole per cent that take in `span`."""
    lowest = math.floor(100 * span[0])
    step = max(1, math.ceil((100 * span[1] - lowest) / ZONE_STEPS))
    ramp, ranges = QgsGradientColorRamp(QColor("white"), QColor(deepened(colour))), []
    for index in range(ZONE_STEPS):
        low = lowest + index * step
        symbol = QgsFillSymbol.createSimple({"outline_color": "#404040"})
        symbol.setColor(ramp.color((index + 1) / ZONE_STEPS))
        label = f"{low} to {min(100, low + step)}% {field}"
        if low < 100:
            ranges.append(QgsRendererRange(low / 100, (low + step) / 100, symbol, label))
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
