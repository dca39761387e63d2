"""From what a reader found to what the values mean. Every scene and array passes through here."""

import numpy as np

from geo_cenmf.reading.scenes import calibration, guard
from geo_cenmf.reading.scenes.fill_probe import probe_fill
from geo_cenmf.reading.scenes.first_pixels import MULTISPECTRAL_BANDS, reading_once, stored_pixels
from geo_cenmf.reading.scenes.overrides import (
    Overrides,
    apply_overrides,
    as_number,
    set_offset,
    settle_cloud_mask,
)
from geo_cenmf.reading.scenes.recognition import recognise
from geo_cenmf.reading.scenes.scene import Scene


def interpret(scene: Scene, overrides: Overrides) -> None:
    """Apply the user's corrections and the table of sensors, and check what comes of them."""
    apply_overrides(scene, overrides)
    recognise(scene, overrides.sensor)
    with reading_once(scene):
        if not scene.is_documented:
            probe_fill(scene)
        looks = _needs_pixels(scene, overrides)
        stored = stored_pixels(scene) if looks else np.empty((scene.shape[0], 0))
    guard.leave_out_odd_bands(scene, stored)
    if looks:
        calibration.infer_scale(scene, stored)
    if overrides.offset is None:
        calibration.infer_offset(scene, stored)
    else:
        if 0 < abs(as_number(overrides.offset, "offset")) <= 1:
            calibration.require_scale(scene, stored)
        set_offset(scene, overrides.offset)
    guard.check_values(scene, stored)
    guard.check_level(scene)
    settle_cloud_mask(scene, overrides.cloud_mask)
    for texts in (scene.files, scene.notes, scene.warnings):
        texts[:] = dict.fromkeys(texts)


def _needs_pixels(scene: Scene, overrides: Overrides) -> bool:
    """A download, an unpacking or a computation is spent only where the units are in doubt."""
    if scene.is_documented:
        return False
    if not scene.reader.is_slow_to_start or overrides.offset is not None:
        return True
    # Offsets exist so that the few bands of a multispectral sensor fit unsigned integers.
    may_have_offset = scene.reader.dtype.name == "uint16" and scene.shape[0] <= MULTISPECTRAL_BANDS
    return (may_have_offset or scene.sensor is not None) and "offset" not in scene.sources
