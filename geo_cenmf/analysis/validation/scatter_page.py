"""The scores and a scatter plot for each class, as one HTML page with nothing to fetch."""

from importlib.resources import files
from typing import Any

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.colours import choose_colours
from geo_cenmf.writing.report.markup import Markup, joined, tag

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
.scatter { display: block; width: 100%; font-size: 11px; fill: #565f68; }
.scatter line { stroke: #e2e6e9; }
.scatter .equal { stroke: #1c2126; stroke-dasharray: 4 3; }
.maps { grid-template-columns: repeat(auto-fill, minmax(min(100%, 250px), 1fr)); }
.numbers td:nth-child(2), .numbers th:nth-child(2) { text-align: left; white-space: normal; }
.numbers td { overflow-wrap: normal; }
.wide { overflow-x: auto; }
"""
_LEFT, _TOP, _SIDE = 44, 8, 200  # of a plot's frame


def headline(scores: dict[str, Any]) -> str:
    side, unit = scores["block"], scores["unit"]
    size = (
        "" if side == 1 else f" {'of' if unit == 'blocks' else 'widened to'} {side} × {side} pixels"
    )
    return f"Misplaced share: {scores['misplaced']:.1%}, over {scores['samples']:,} {unit}{size}."


def score_rows(scores: dict[str, Any]) -> list[list[str]]:
    """A header and a row for each class, as text."""
    rows = [["Layer", "Reference", "Mean", "Ref. mean", "MAE", "RMSE", "Bias", "R²"]]
    for name, each in scores["classes"].items():
        numbers = [f"{each[key]:.3f}" for key in ("mean", "reference_mean", "mae", "rmse")]
        rows.append(
            [name, " + ".join(each["reference"]), *numbers, f"{each['bias']:+.3f}", _r2(each)]
        )
    return rows


def render_page(scores: dict[str, Any], points: Array, title: str) -> str:
    """`points` is (2, class, sample): our fractions, then the reference's."""
    style = (files("geo_cenmf.writing.report") / "page.css").read_text(encoding="utf-8") + _STYLE
    head = (
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("title", title),
        tag("style", Markup(style)),
    )
    body = (
        tag("h1", title),
        tag(
            "p", tag("b", headline(scores)), " That much of an average pixel is in the wrong class."
        ),
        _warnings(scores["warnings"]),
        _table(scores),
        tag(
            "p",
            "Cover runs from 0 to 1. Bias is the result minus the reference. R² is the share of "
            "the reference's variance that the result explains, and is negative where the "
            "reference's own mean would be nearer. ",
            " ".join(scores["notes"]),
            class_="quiet",
        ),
        *_plots(scores, points),
    )
    return f"<!doctype html>\n{tag('html', tag('head', *head), tag('body', *body), lang='en')}\n"


def _r2(scores: dict[str, Any]) -> str:
    return "-" if scores["r2"] is None else f"{scores['r2']:.2f}"


def _warnings(warnings: list[str]) -> Markup:
    if not warnings:
        return joined()
    items = tag("ul", *(tag("li", warning) for warning in warnings))
    return tag("div", tag("b", "Check before you quote these scores"), items, class_="warnings")


def _table(scores: dict[str, Any]) -> Markup:
    header, *rows = score_rows(scores)
    lines = [tag("tr", *(tag("th", cell) for cell in header))]
    lines += [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    return tag("div", tag("table", *lines, class_="numbers"), class_="wide")


def _plots(scores: dict[str, Any], points: Array) -> list[Markup]:
    classes, shown = scores["classes"], points.shape[2]
    colours = choose_colours([each["layers"][0] for each in classes.values()])
    figures = [
        tag(
            "figure",
            tag("figcaption", tag("b", name), f" · MAE {each['mae']:.3f} · R² {_r2(each)}"),
            _scatter(name, points[0, index], points[1, index], colours[index]),
        )
        for index, (name, each) in enumerate(classes.items())
    ]
    part = f"a random {shown:,} of the" if shown < scores["samples"] else "the"
    about = f"The dots are {part} {scores['unit']}. On the dashed line, both agree."
    return [
        tag("h2", "Result against reference"),
        tag("p", about, class_="quiet"),
        tag("div", *figures, class_="maps"),
    ]


def _scatter(name: str, ours: Array, theirs: Array, colour: str) -> Markup:
    right, bottom = _LEFT + _SIDE, _TOP + _SIDE
    parts = []
    for tick in (0, 0.25, 0.5, 0.75, 1):
        x, y = _LEFT + tick * _SIDE, bottom - tick * _SIDE
        parts += [
            tag("line", x1=x, x2=x, y1=_TOP, y2=bottom),
            tag("line", x1=_LEFT, x2=right, y1=y, y2=y),
            tag("text", f"{tick:g}", x=x, y=bottom + 16, text_anchor="middle"),
            tag("text", f"{tick:g}", x=_LEFT - 6, y=y + 4, text_anchor="end"),
        ]
    across = _LEFT + _SIDE * theirs.clip(-0.02, 1.02)
    up = bottom - _SIDE * ours.clip(-0.02, 1.02)
    dots = [
        tag("circle", cx=f"{x:.1f}", cy=f"{y:.1f}", r=2.4) for x, y in zip(across, up, strict=True)
    ]
    opacity = f"{np.clip(10 / len(dots) ** 0.5, 0.3, 0.9):.2f}"
    turned = f"translate(10 {_TOP + _SIDE / 2}) rotate(-90)"
    parts += [
        tag("g", *dots, fill=colour, fill_opacity=opacity),
        tag("line", x1=_LEFT, y1=bottom, x2=right, y2=_TOP, class_="equal"),
        tag("text", "Reference", x=_LEFT + _SIDE / 2, y=bottom + 31, text_anchor="middle"),
        tag("text", "Result", transform=turned, text_anchor="middle"),
    ]
    label = f"{name}: the result against the reference"
    box = f"0 0 {right + 8} {bottom + 36}"
    return tag("svg", *parts, viewBox=box, class_="scatter", role="img", aria_label=label)
