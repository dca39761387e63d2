"""Pixels that a product flags, by class codes or by bits, in a file or a band of their own."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geo_cenmf.reading.scenes.decoding import Decoder, blank
from geo_cenmf.reading.scenes.reader import Reader


@dataclass(frozen=True)
class Flag:
    """Drops the pixels in which any of `bands` holds one of `values` or has one of `bits` set.

    Bands and bits count from 0. Without a reader, the bands are those of the scene itself.
    """

    reader: Reader | None
    values: tuple[float, ...] = (1,)
    bands: tuple[int, ...] = (0,)
    bits: tuple[int, ...] = ()

    def __call__(self, rows: slice, columns: slice) -> NDArray[np.bool_]:
        return flagged_in_files([self], rows, columns)[0]

    def marks(self, codes: NDArray[Any]) -> NDArray[np.bool_]:
        """The flagged pixels, given the flag bands alone.

        >>> Flag(None, values=(), bits=(3,)).marks(np.array([[[8.0, 7.0, np.nan]]])).tolist()
        [[True, False, False]]
        """
        marked = np.zeros(codes.shape, bool)
        for value in self.values:
            marked |= codes == value
        if self.bits:
            if codes.dtype.kind == "f":  # as in exports; the bits of a composite's mean say nothing
                codes = np.where((np.abs(codes) < 2**31) & (codes == np.floor(codes)), codes, 0)
            marked |= (codes.astype(np.int32) & sum(1 << bit for bit in self.bits)) != 0
        return np.logical_or.reduce(marked)


def flagged_in_files(flags: Iterable[Flag], rows: slice, columns: slice) -> list[NDArray[np.bool_]]:
    """The pixels of a window that each flag with a file of its own marks. Each is read once."""
    codes: dict[tuple[int, tuple[int, ...]], NDArray[Any]] = {}
    marked = []
    for flag in flags:
        if flag.reader is None:
            continue
        if (key := (id(flag.reader), flag.bands)) not in codes:
            first = min(flag.bands)
            stored = flag.reader.read(rows, columns, slice(first, max(flag.bands) + 1))
            codes[key] = stored[np.subtract(flag.bands, first)]
        marked.append(flag.marks(codes[key]))
    return marked


@dataclass(frozen=True)
class MaskingDecoder:
    """A decoder that also drops the pixels flagged in the bands that it is given."""

    decoder: Decoder
    flags: tuple[Flag, ...]

    def __call__(self, stored: NDArray[Any], overwrite: bool = False) -> NDArray[np.float32]:
        dropped = [flag.marks(stored[list(flag.bands)]) for flag in self.flags]
        values = self.decoder(stored, overwrite)
        if dropped:
            blank(values, np.logical_or.reduce(dropped))
        return values
