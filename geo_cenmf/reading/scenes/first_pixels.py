"""A few thousand pixels of a scene, always the same ones, read when it is opened."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geo_cenmf.reading.scenes.fill_probe import Window, edge_windows
from geo_cenmf.reading.scenes.reader import Reader, ReadWindow, length, spans
from geo_cenmf.reading.scenes.scene import Scene
from geo_cenmf.spectra.pixel_checks import FEWEST_PIXELS

MULTISPECTRAL_BANDS = 32
_WHOLE_SCENE_BYTES = 16 * 2**20
_BUDGET_BYTES = 16 * 2**20
_WINDOW_SIDE = 256
_VALUES_KEPT = 200_000
_ENOUGH_PIXELS = 500
# Down and across, as shares of the scene: its middle first, since its corners are often empty.
_PLACES = [(down, across) for down in (0.5, 0.2, 0.8) for across in (0.5, 0.8, 0.2)]
_PLACES += [(0.0, 0.0), (0.99, 0.99), (0.0, 0.99), (0.99, 0.0)]


@dataclass(frozen=True)
class _RememberingReader(Reader):
    source: Reader
    seen: dict[str, NDArray[Any]] = field(default_factory=dict)

    @property
    def is_slow_to_start(self) -> bool:
        return self.source.is_slow_to_start

    def open(self) -> AbstractContextManager[ReadWindow]:
        return self.source.open()

    def read(self, rows: slice, columns: slice, bands: slice | None = None) -> NDArray[Any]:
        if (key := str((rows, columns, bands))) not in self.seen:
            self.seen[key] = self.source.read(rows, columns, bands)
        return self.seen[key].copy(order="K")


@contextmanager
def reading_once(scene: Scene) -> Iterator[None]:
    """Meanwhile a window is decoded once, however many checks look at it."""
    reader = scene.reader
    scene.reader = _RememberingReader(
        reader.address, reader.shape, reader.dtype, reader.block, reader
    )
    try:
        yield
    finally:
        scene.reader = reader


def stored_pixels(scene: Scene) -> NDArray[np.float64]:
    """Values as stored, (bands, pixels), without fill and flagged pixels.

    A band that has no data in most of them is NaN throughout.
    """
    pixels = _gathered(scene)
    if pixels.shape[1] < FEWEST_PIXELS and scene.cloud_masks:  # clouds still show the units
        return _gathered(replace(scene, cloud_masks=[]))
    return pixels


def _gathered(scene: Scene) -> NDArray[np.float64]:
    bands = scene.shape[0]
    as_stored = {name: scene.facts[name] for name in scene.facts.keys() - {"scale", "offset"}}
    unscaled = replace(scene, facts=as_stored)
    windows, affordable = _windows(scene)
    parts: list[NDArray[Any]] = []
    for window in windows:
        if len(parts) >= affordable and sum(part.shape[1] for part in parts) >= _ENOUGH_PIXELS:
            break
        values = unscaled.read(*window).reshape(bands, -1)
        present = np.flatnonzero(np.isfinite(values[scene.good_bands]).any(axis=0))
        wanted = max(_ENOUGH_PIXELS, _VALUES_KEPT // bands // affordable)
        parts.append(values[:, present[:: max(1, len(present) // wanted) | 1]])
    pixels = np.concatenate(parts, axis=1).astype(float)
    known = np.isfinite(pixels)
    filled = 2 * known.sum(axis=1) > pixels.shape[1]
    pixels[~filled] = np.nan
    return pixels[:, known[filled & scene.good_bands].all(axis=0)]


def _windows(scene: Scene) -> tuple[list[Window], int]:
    """Where to look, and in how many of these places if the first have data."""
    reader, (bands, height, width) = scene.reader, scene.shape
    pixel_bytes = bands * reader.dtype.itemsize
    if pixel_bytes * height * width <= _WHOLE_SCENE_BYTES and not reader.is_slow_to_start:
        return [(slice(0, height), slice(0, width))], 1
    side = _WINDOW_SIDE if bands <= MULTISPECTRAL_BANDS else _WINDOW_SIDE // 8
    _, tall, wide = reader.block or (1, 1, 1)
    rows, columns = spans(height, max(tall, side // 4)), spans(width, max(wide, side))
    # A spectrometer's blocks are dear, and those at the edges have been decoded already.
    windows = edge_windows(scene) if reader.block and bands > MULTISPECTRAL_BANDS else []
    for down, across in _PLACES:
        window = rows[math.floor(down * len(rows))], columns[math.floor(across * len(columns))]
        if window not in windows:
            windows.append(window)
    count = _BUDGET_BYTES // (pixel_bytes * length(rows[0]) * length(columns[0]))
    return windows, 1 if reader.is_slow_to_start else int(np.clip(count, 1, 9))
