"""What every kind of reference comes down to: its fractions beside ours, place by place."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from geo_cenmf.analysis.fraction_maps import FractionMaps, Window
from geo_cenmf.arrays import Array
from geo_cenmf.progress import Stage, advance

COVERED = 0.99  # the share of a pixel that a reference must map for that pixel to count
MAX_CLASSES = 500


@dataclass(frozen=True)
class Pairs:
    ours: Array  # (layer, sample)
    theirs: Array  # (class, sample)
    places: Array  # (sample, 2): the result's column and row at each sample's centre
    pixels: Array  # how many of the result's pixels each sample takes in

    def where(self, kept: Array) -> "Pairs":
        return Pairs(self.ours[:, kept], self.theirs[:, kept], self.places[kept], self.pixels[kept])


@dataclass
class Reference:
    """`notes` and `warnings` may grow while `pairs` is being read."""

    title: str
    unit: str  # what a sample is: pixels, blocks, plots or points
    classes: list[str]
    pairs: Iterable[Pairs]
    codes: list[int] = field(default_factory=list)  # of a class map's classes
    lists_absent_classes: bool = False  # as a legend does
    files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def paired_pixels(
    ours: FractionMaps, theirs: FractionMaps, tiles: list[Window], block: int
) -> Iterator[Pairs]:
    """The pixels, or whole blocks of them, that have data in two sets of maps on one grid."""
    for done, (rows, columns) in enumerate(tiles):
        advance(Stage.COMPARE, done / len(tiles))
        reference = _block_means(theirs.read(rows, columns), block)
        if not np.isfinite(reference[0]).any():
            continue
        found = _block_means(ours.read(rows, columns), block)
        down, across = np.nonzero(np.isfinite(reference[0] + found[0]))
        places = (np.column_stack([across, down]) + 0.5) * block + (columns.start, rows.start)
        pixels = np.full(len(down), float(block**2))
        yield Pairs(found[:, down, across], reference[:, down, across], places, pixels)


def _block_means(values: Array, side: int) -> Array:
    if side == 1:
        return values
    down, across = values.shape[1] // side, values.shape[2] // side
    whole = values[:, : down * side, : across * side]
    return whole.reshape(len(values), down, side, across, side).mean(axis=(2, 4))
