"""Styles that QGIS, and class names that GDAL, load by themselves from beside a GeoTIFF."""

from collections.abc import Sequence
from itertools import permutations
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent  # nosec B405

from geo_cenmf.colours import to_rgb

_CHANNELS = ("red", "green", "blue")


def write_abundance_style(path: Path, colours: Sequence[str], mean_cover: Sequence[float]) -> None:
    """The three commonest materials as red, green and blue; with fewer, a ramp of the first."""
    renderer = _composite(colours, mean_cover) if len(colours) >= 3 else _ramp(colours[0])
    _write_style(path, renderer)


def write_class_style(path: Path, names: Sequence[str], colours: Sequence[str]) -> None:
    renderer = Element("rasterrenderer", type="paletted", band="1", opacity="1", alphaBand="-1")
    palette = SubElement(renderer, "colorPalette")
    for value, (name, colour) in enumerate(zip(names, colours, strict=True), start=1):
        SubElement(palette, "paletteEntry", value=str(value), color=colour, alpha="255", label=name)
    _write_style(path, renderer)


def write_class_names(path: Path, names: Sequence[str]) -> None:
    """GeoTIFF has no place for the names of classes; GDAL reads them from NAME.tif.aux.xml."""
    root = Element("PAMDataset")
    categories = SubElement(SubElement(root, "PAMRasterBand", band="1"), "CategoryNames")
    for name in ("", *names):
        SubElement(categories, "Category").text = name
    _write_xml(path, root)


def class_colours(colours: Sequence[str]) -> dict[int, tuple[int, ...]]:
    """The colour table of a class map in which 0 is no data."""
    return {0: (0, 0, 0, 0)} | {value: (*to_rgb(c), 255) for value, c in enumerate(colours, 1)}


def _composite(colours: Sequence[str], mean_cover: Sequence[float]) -> Element:
    commonest = sorted(range(len(colours)), key=lambda index: -mean_cover[index])[:3]
    # Each goes to the channel nearest its own colour, so that woods are green and lakes blue.
    order = max(
        permutations(commonest),
        key=lambda order: sum(to_rgb(colours[index])[i] for i, index in enumerate(order)),
    )
    renderer = Element("rasterrenderer", type="multibandcolor", opacity="1", alphaBand="-1")
    for channel, index in zip(_CHANNELS, order, strict=True):
        renderer.set(f"{channel}Band", str(index + 1))
        stretch = SubElement(renderer, f"{channel}ContrastEnhancement")
        SubElement(stretch, "minValue").text = "0"
        SubElement(stretch, "maxValue").text = "1"
        SubElement(stretch, "algorithm").text = "StretchToMinimumMaximum"
    return renderer


def _ramp(colour: str) -> Element:
    renderer = Element("rasterrenderer", type="singlebandpseudocolor", band="1", opacity="1")
    renderer.attrib.update(alphaBand="-1", classificationMin="0", classificationMax="1")
    shader = SubElement(renderer, "rastershader")
    ramp = SubElement(shader, "colorrampshader", colorRampType="INTERPOLATED", clip="0")
    ramp.attrib.update(minimumValue="0", maximumValue="1")
    for value, shade in (("0", "#ffffff"), ("1", colour)):
        SubElement(ramp, "item", value=value, label=value, color=shade, alpha="255")
    return renderer


def _write_style(path: Path, renderer: Element) -> None:
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    SubElement(root, "pipe").append(renderer)
    _write_xml(path, root)


def _write_xml(path: Path, root: Element) -> None:
    indent(root)
    ElementTree(root).write(path, encoding="utf-8")
