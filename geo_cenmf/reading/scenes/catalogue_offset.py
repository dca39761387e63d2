"""Sentinel-2's offset in arrays from STAC catalogues, which stackstac labels with its state.

The labels outlive whatever a user then does to the values, so the values must bear them out.
"""

import numpy as np

from geo_cenmf.reading.scenes.first_pixels import stored_pixels
from geo_cenmf.reading.scenes.metadata import to_number
from geo_cenmf.reading.scenes.scene import Scene
from geo_cenmf.reading.scenes.variables import LabelledCube
from geo_cenmf.spectra.band_labels import extra_band
from geo_cenmf.spectra.pixel_checks import darkest
from geo_cenmf.spectra.units import BRIGHTEST, level

_BASELINE, _APPLIED = "s2:processing_baseline", "earthsearch:boa_offset_applied"
_FIRST_BASELINE_WITH_OFFSET = 4.0
_DARKEST_WITH_OFFSET = 900  # as stored, where black is 1000
_TOO_DARK = -0.04  # noise does not take reflectance this far below zero


def learn_catalogue_offset(scene: Scene, cube: LabelledCube) -> None:
    baseline = cube.scalar(_BASELINE)
    if not to_number(baseline) >= _FIRST_BASELINE_WITH_OFFSET or "scale" in scene.facts:
        return
    is_light = [not extra_band(name) for name in scene.band_names or [""] * scene.shape[0]]
    values = stored_pixels(scene)[is_light]
    if not (values := values[np.isfinite(values).all(axis=1)]).size:
        return
    if cube.scalar(_APPLIED):
        scene.sources["offset"] = _APPLIED
        if level(values) > BRIGHTEST:
            scene.learn(f"processing baseline {baseline}", scale=1e-4)
        elif -0.2 < darkest(values) < _TOO_DARK:
            scene.learn(_APPLIED, offset=0.1)
            scene.notes.append(
                "Earth Search lists an offset that it has applied already, so stackstac took 0.1 "
                "off twice; it was added back."
            )
    elif darkest(values) > _DARKEST_WITH_OFFSET:
        scene.learn(f"processing baseline {baseline}", scale=1e-4, offset=-0.1)
        scene.notes.append(
            f"The offset of -0.1 that comes with Sentinel-2's processing baseline {baseline} was "
            "applied; pass offset=0 if it has been removed already."
        )
