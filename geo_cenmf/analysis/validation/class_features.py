"""A reference of polygons or points that each have one class."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely

from geo_cenmf.analysis.fraction_maps import FractionMaps
from geo_cenmf.analysis.pixel_shares import covered_shares
from geo_cenmf.analysis.validation.class_matching import Matcher
from geo_cenmf.analysis.validation.pairs import (
    COVERED,
    MAX_CLASSES,
    Pairs,
    Reference,
    paired_pixels,
)
from geo_cenmf.analysis.validation.plot_reference import reference_of_plots
from geo_cenmf.analysis.zone_sums import PolygonIndex
from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.placement import place_layer, place_polygons
from geo_cenmf.reading.scenes.reader import length
from geo_cenmf.reading.vector_labels import (
    check_not_row_numbers,
    class_field_of,
    default_class_field,
)
from geo_cenmf.reading.vector_layer import POINT, POLYGON, Geometries, Layer, simple_parts

_SLIVERS = 0.1  # of a pixel; classes that overlap by less than this share it out
_FEW = 0.02  # of the pixels


def best_class_field(layer: Layer, matcher: Matcher) -> str | None:
    """The field with the largest share of classes that match the result's layers, if any do."""
    usual, ranks = default_class_field(layer), {}
    for title in layer.fields:
        classes = _distinct(layer.texts(title))
        if 0 < len(classes) <= MAX_CLASSES and matcher.count(classes) > 0:
            matching = matcher.match(classes)
            ranks[title] = len(matching.groups), not matching.notes, title == usual
    return max(ranks, key=ranks.__getitem__, default=None)


def class_reference(layer: Layer, ours: FractionMaps, field: str | None, block: int) -> Reference:
    field = class_field_of(layer, field)
    check_not_row_numbers(layer, field)
    labels = layer.texts(field)
    classes = _distinct(labels)
    if len(classes) > MAX_CLASSES:
        raise GeoCenmfError(
            f"The field {field!r} of {layer.name} has {len(classes):,} different values, and the "
            f"limit is {MAX_CLASSES} classes; give the field of the classes as --class-field."
        )
    numbers = {name.casefold(): number for number, name in enumerate(classes)}
    class_of = np.array([numbers.get(label.casefold(), -1) for label in labels])
    labelled = replace(layer, geometries=layer.geometries.copy())
    labelled.geometries[class_of < 0] = None
    has_polygons = len(simple_parts(labelled.geometries, POLYGON)[0]) > 0
    build = _polygon_reference if has_polygons else _point_reference
    reference = build(labelled, classes, class_of, ours, block)
    reference.notes.insert(0, f"Took the classes of {layer.name} from the field {field!r}.")
    if unlabelled := int((class_of < 0).sum()):
        reference.notes.append(f"Left out {unlabelled:,} features that have no class.")
    return reference


def _distinct(labels: list[str]) -> list[str]:
    """Each label once, as it is first spelt."""
    spellings = {label.casefold(): label for label in reversed(labels) if label}
    return list(dict.fromkeys(spellings[label.casefold()] for label in labels if label))


def _point_reference(
    layer: Layer, classes: list[str], class_of: Array, ours: FractionMaps, block: int
) -> Reference:
    """The points in one pixel together give that pixel's fractions."""
    points, owners = simple_parts(place_layer(ours.grid, layer), POINT)
    if not len(simple_parts(layer.geometries, POINT)[0]):
        raise GeoCenmfError(f"{layer.name} holds no polygons or points; choose a layer that does.")
    cells = np.floor(shapely.get_coordinates(points))
    cells, cell_of = np.unique(cells, axis=0, return_inverse=True)
    counts = np.zeros((len(classes), len(cells)))
    np.add.at(counts, (class_of[owners], cell_of.ravel()), 1)
    centres = shapely.points(cells + 0.5)
    shares = counts / counts.sum(axis=0)
    return reference_of_plots(layer.name, classes, centres, shares, ours, block)


def _polygon_reference(
    layer: Layer, classes: list[str], class_of: Array, ours: FractionMaps, block: int
) -> Reference:
    polygons, owners = place_polygons(ours.grid, layer)
    index = PolygonIndex(polygons, class_of[owners])
    counts = np.zeros(2, int)  # of pixels with overlapping classes, and of all that are covered
    reference = Reference(layer.name, "blocks" if block > 1 else "pixels", classes, ())

    def read(rows: slice, columns: slice) -> Array:
        shares = _class_shares(index, len(classes), rows, columns)
        total = shares.sum(axis=0)
        counts[:] += (total > 1 + _SLIVERS).sum(), (total >= COVERED).sum()
        return shares / np.where((total >= COVERED) & (total <= 1 + _SLIVERS), total, np.nan)

    def pairs() -> Iterator[Pairs]:
        tiles = [tile for tile in ours.tiles(len(classes), block) if len(index.near(*tile))]
        yield from paired_pixels(ours, replace(ours, read=read), tiles, block)
        overlapping, covered = counts
        if overlapping:
            remarks = reference.warnings if overlapping > _FEW * covered else reference.notes
            remarks.append(
                f"Left out {overlapping:,} of the pixels, where different classes overlap."
            )

    reference.pairs = pairs()
    return reference


def _class_shares(index: PolygonIndex, count: int, rows: slice, columns: slice) -> Array:
    """(class, y, x): the share of each pixel that each class covers."""
    near = index.near(rows, columns)
    shares = np.zeros((count, length(rows), length(columns)), np.float32)
    for number in np.unique(index.owners[near]):
        polygons = index.polygons[near[index.owners[near] == number]]
        shares[number] = covered_shares(_without_overlaps(polygons), rows, columns).round(9)
    return shares


def _without_overlaps(polygons: Geometries) -> Geometries:
    """Ground that was drawn twice counts once. Only the polygons concerned are joined."""
    one, other = shapely.STRtree(polygons).query(polygons, "intersects")
    one, other = one[one < other], other[one < other]
    overlap = ~shapely.touches(polygons[one], polygons[other])
    concerned = np.isin(np.arange(len(polygons)), [one[overlap], other[overlap]])
    union = shapely.get_parts(shapely.union_all(polygons[concerned]))
    return np.append(polygons[~concerned], union)
