"""A quick look at a scene's edges, to tell the user about fill that the file does not declare.

Fill becomes NaN wherever it lies, seen here or not. The one exception is 0 in a scene that marks
its gaps with another value: it is fill only if this look finds more than a few stray pixels.
"""

import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product

import numpy as np

from geo_cenmf.reading.scenes.decoding import MARKERS
from geo_cenmf.reading.scenes.reader import length, spans
from geo_cenmf.reading.scenes.scene import Scene

_WHOLE_SCENE_BYTES = 16 * 2**20
_BUDGET_BYTES = 64 * 2**20
_MAX_WINDOWS = 8
_MAX_ROW_PIXELS = 16_384
_STRAY_SHARE = 0.002
_NAN = math.inf  # stands for NaN as a key, since NaN does not equal itself

Window = tuple[slice, slice]


def probe_fill(scene: Scene) -> None:
    """Note undeclared fill, and settle whether an all-zero pixel is fill or merely black."""
    with ThreadPoolExecutor(2) as pool:
        windows = edge_windows(scene)
        counts = sum(pool.map(partial(_count_fill, scene), windows), Counter[float]())
    declared = scene.facts.get("nodata", np.empty(0))
    seen = sum(length(rows) * length(columns) for rows, columns in windows)
    zeros = counts.pop(0.0, 0)
    if scene.zero_is_fill is None:
        marked_otherwise = bool(declared.size or counts) and 0 not in declared
        scene.zero_is_fill = not marked_otherwise or zeros > _STRAY_SHARE * seen
        if scene.zero_is_fill and zeros:
            counts[0.0] = zeros
    with np.errstate(over="ignore"):
        known = [_NAN, *declared.astype(np.float32)]
        undeclared = sorted(value for value in counts if np.float32(value) not in known)
    if undeclared:
        listed = ", ".join(f"{value:g}" for value in undeclared[:4])
        scene.sources["fill"] = f"{listed}, found in the pixels"
        scene.notes.append(
            f"Some pixels hold the fill value {listed}, which the file does not declare; "
            "they are treated as nodata."
        )


def _count_fill(scene: Scene, window: Window) -> Counter[float]:
    """How many pixels of a window hold each fill value."""
    stored, decoder = scene.reader.read(*window), scene.decoder
    missing = decoder.missing_values(stored)
    counts = Counter[float]()
    if (fill := decoder.fill_pixels(stored, missing)).any():
        levels, numbers = np.unique(
            decoder.fill_level(stored, missing)[0][fill], return_counts=True
        )
        counts.update(dict(zip(levels.tolist(), numbers.tolist(), strict=True)))
    for marker in MARKERS if missing is not None and stored.dtype.kind != "u" else ():
        counts[marker] = int((stored == np.float32(marker)).any(axis=0).sum())
    if stored.dtype.kind == "f":
        counts[_NAN] = int(np.isnan(stored).all(axis=0).sum())
    return +counts


def edge_windows(scene: Scene) -> list[Window]:
    """All of a small scene, else a few of its blocks, opposite corners first."""
    reader, (bands, height, width) = scene.reader, scene.shape
    if reader.is_slow_to_start:
        return []
    pixel_bytes = bands * reader.dtype.itemsize
    if pixel_bytes * height * width <= _WHOLE_SCENE_BYTES:
        return [(slice(0, height), slice(0, width))]
    _, tall, wide = reader.block or (1, 1, min(_MAX_ROW_PIXELS, _WHOLE_SCENE_BYTES // pixel_bytes))
    rows, columns = spans(height, tall), spans(width, wide)
    corners = [(rows[0], columns[0]), (rows[-1], columns[-1])]
    between = product(rows[:: math.ceil(len(rows) / 5)], [columns[-1], columns[0]])
    windows: list[Window] = []
    for window in [*corners, *between]:
        if window not in windows:
            windows.append(window)
    count = _BUDGET_BYTES / (pixel_bytes * min(tall, height) * min(wide, width))
    return windows[: min(_MAX_WINDOWS, round(count))]
