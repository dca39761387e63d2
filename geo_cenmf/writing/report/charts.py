"""Line charts over the bands as SVG. Positions are percentages, so text keeps its size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.model import Model, bands_with_data
from geo_cenmf.writing.report.markup import Markup, tag
from geo_cenmf.writing.report.phrases import runs


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float

    def percent(self, value: float) -> float:
        return round(100 * (value - self.low) / ((self.high - self.low) or 1), 2)

    def ticks(self) -> list[float]:
        rough = (self.high - self.low) / 6 or 1
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        first, last = math.ceil(self.low / step), math.floor(self.high / step)
        return [step * index for index in range(first, last + 1)]


def band_axis(model: Model) -> tuple[Array, str]:
    if model.wavelengths_nm is None:
        return np.arange(1, len(model.band_weights) + 1), "Band"
    return model.wavelengths_nm, "Wavelength (nm)"


def joins_previous(places: Array) -> Array:
    """A line over the bands breaks at wide gaps, and steps back where detectors overlap."""
    steps = np.diff(places) / (np.median(np.diff(places)) or 1)
    return np.append(False, (steps > 0) & (steps < 6))


def value_range(model: Model) -> tuple[float, float]:
    """Set by the trusted bands, since a spoiled one can hold anything."""
    trusted = model.endmembers[model.used_bands & ~model.distrusted_bands]
    return min(float(trusted.min()), 0.0), float(trusted.max() + 0.08 * np.abs(trusted).max())


def spectra_chart(model: Model) -> Markup:
    lines = list(zip(model.endmembers.T, model.colours, strict=True))
    return _chart(model, lines, _Axis(*value_range(model)), "Endmember spectra", height=300)


def weights_chart(model: Model) -> Markup:
    weights = np.where(bands_with_data(model), model.band_weights, np.nan)
    return _chart(model, [(weights, "#333333")], _Axis(-0.02, 1.04), "Band weights", height=170)


def _chart(
    model: Model, lines: Sequence[tuple[Array, str]], up: _Axis, title: str, height: int
) -> Markup:
    places, label = band_axis(model)
    across = _Axis(float(places.min()), float(places.max()))
    paths = (
        tag("path", d=_path(places, values, across, up), stroke=colour) for values, colour in lines
    )
    shades = _shades(places, model.distrusted_bands, across)
    plot = tag("svg", *shades, *paths, viewBox="0 0 100 100", preserveAspectRatio="none")
    caption = tag("text", label, x="50%", y="100%", dy=38, text_anchor="middle")
    content = *_grid(across, up), plot, caption
    return tag("svg", *content, class_="chart", height=height, role="img", aria_label=title)


def _grid(across: _Axis, up: _Axis) -> list[Markup]:
    parts = []
    for value in up.ticks():
        y = f"{100 - up.percent(value):.2f}%"
        parts.append(tag("line", x1=0, x2="100%", y1=y, y2=y))
        parts.append(tag("text", f"{value:g}", x=-6, y=y, dy=4, text_anchor="end"))
    for value in across.ticks():
        x = f"{across.percent(value)}%"
        parts.append(tag("line", x1=x, x2=x, y1=0, y2="100%"))
        parts.append(tag("text", f"{value:g}", x=x, y="100%", dy=18, text_anchor="middle"))
    return parts


def _shades(places: Array, distrusted: Array, across: _Axis) -> list[Markup]:
    margin = np.median(np.abs(np.diff(places))) / 2
    spans = [
        (across.percent(places[run].min() - margin), across.percent(places[run].max() + margin))
        for run in runs(distrusted)
    ]
    return [tag("rect", x=left, width=f"{right - left:.2f}", height=100) for left, right in spans]


def _path(places: Array, values: Array, across: _Axis, up: _Axis) -> str:
    joins = joins_previous(places)
    joins[1:] &= np.isfinite(values[:-1])
    return "".join(
        f"{'L' if join else 'M'}{across.percent(place)} {100 - up.percent(value):.2f}"
        + ("" if join else "h0")  # so that a lone band shows as a dot
        for place, value, join in zip(places.tolist(), values.tolist(), joins, strict=True)
        if math.isfinite(value)
    )
