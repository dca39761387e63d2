"""Marks of a class, on pixels whose fractions and broad bands are written out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from geo_cenmf.correction.corrector import Corrector
from geo_cenmf.correction.examples import Correction, Examples, broad_spectra, summary_of

CLASSES = ("green", "dry", "soil", "built", "water")
GREEN, DRY, SOIL, BUILT, WATER = range(5)
BANDS = tuple((band,) for band in range(6))
# What a map says of each kind of ground, and its reflectance in Landsat's six bands.
GROUND = {
    "forest": ([1, 0, 0, 0, 0], [0.02, 0.04, 0.02, 0.3, 0.15, 0.06]),
    "lake": ([0, 0, 0, 0, 1], [0.02, 0.03, 0.02, 0.01, 0.005, 0.005]),
    "flooded clay": ([0, 0, 0.4, 0, 0.6], [0.035, 0.06, 0.1, 0.1, 0.02, 0.01]),
    "damp clay": ([0.2, 0.55, 0.25, 0, 0], [0.035, 0.06, 0.1, 0.22, 0.3, 0.2]),
    "tiles": ([0, 0, 0, 1, 0], [0.035, 0.06, 0.1, 0.15, 0.3, 0.3]),
    "stubble": ([0.2, 0.55, 0.25, 0, 0], [0.1, 0.13, 0.16, 0.3, 0.35, 0.22]),
    "gravel": ([0.2, 0.45, 0.25, 0.1, 0], [0.11, 0.135, 0.16, 0.27, 0.32, 0.22]),
}
WOODS = ["forest"] * 70 + ["lake"] * 20 + list(GROUND)


def pixels(*kinds):
    fractions, spectra = (np.array([GROUND[k][part] for k in kinds], "f4").T for part in (0, 1))
    return fractions, broad_spectra(spectra, BANDS, 5.0)


def marked(fractions, spectra, classes, scene=WOODS):
    ids, ones = np.arange(len(classes)), np.ones(len(classes))
    places, shares = np.zeros((2, len(ids))), np.eye(5)[:, classes]
    examples = Examples(ids, ids, places, fractions, spectra, shares, ids < 0, ones, ones)
    return Correction(
        classes=CLASSES,
        owners=np.arange(5),
        plants=np.arange(5) == GREEN,
        added_spectra=np.zeros((6, 0)),
        broad_bands=BANDS,
        visible=(0, 1, 2),
        gain=5.0,
        **summary_of(*pixels(*scene)) | {"examples": examples},
    )


def after(correction, kind):
    return Corrector(correction)(*pixels(kind)).fractions[:, 0]


FLOODED = marked(*pixels(*["flooded clay"] * 3), [SOIL] * 3)


def test_marks_on_flooded_clay_reach_damp_clay_of_the_same_colour():
    assert after(FLOODED, "flooded clay")[SOIL] > 0.99
    assert_allclose(after(FLOODED, "damp clay"), [0.2, 0, 0.8, 0, 0], atol=0.15)


@pytest.mark.parametrize("kind", ["stubble", "tiles", "lake", "forest"])
def test_they_leave_another_colour_and_ground_where_the_map_sees_no_soil(kind):
    assert_allclose(after(FLOODED, kind), GROUND[kind][0], atol=0.02)


@pytest.mark.parametrize(
    "correction",
    [
        replace(FLOODED, visible=()),
        FLOODED.on_bands(np.arange(6) > 1),
        marked(*pixels(*["flooded clay"] * 3), [SOIL] * 3, ["tiles"] * 60 + WOODS[50:]),
    ],
    ids=["no wavelengths", "one visible band", "most of the scene has that colour"],
)
def test_colour_plays_no_part_where_it_tells_nothing(correction):
    assert after(correction, "flooded clay")[SOIL] > 0.99
    assert_allclose(after(correction, "damp clay"), GROUND["damp clay"][0], atol=0.02)


def test_a_mark_that_agrees_with_the_map_holds_its_ground_against_a_look_alike():
    fractions, spectra = pixels("gravel", "gravel", "stubble")
    fractions[:, 2] = [0.2, 0.72, 0.08, 0, 0]
    stubble = fractions[:, 2:], spectra[:, 2:]
    alone = Corrector(marked(fractions[:, :2], spectra[:, :2], [SOIL] * 2))
    both = Corrector(marked(fractions, spectra, [SOIL, SOIL, DRY]))
    assert alone(*stubble).fractions[SOIL, 0] > 0.6
    assert both(*stubble).fractions[SOIL, 0] < 0.2
    assert both(*pixels("gravel")).fractions[SOIL, 0] > 0.7


@given(seed=st.integers(0, 10**6), count=st.integers(1, 30))
def test_any_marks_keep_the_plants_and_the_sum_and_raise_only_their_classes(seed, count):
    random = np.random.default_rng(seed)
    fractions = random.dirichlet([0.2] * 5, 200).T.astype("f4")
    spectra = pixels(*random.choice(list(GROUND), 200))[1] + random.normal(0, 0.05, (6, 200))
    correction = marked(fractions[:, :count], spectra[:, :count], random.integers(2, 4, count))
    found = Corrector(correction)(fractions, spectra.astype("f4"))
    assert_allclose(found.fractions.sum(axis=0), 1, atol=1e-5)
    assert_allclose(found.fractions[GREEN], fractions[GREEN], atol=1e-5)
    assert (found.fractions[[DRY, WATER]] <= fractions[[DRY, WATER]] + 1e-6).all()
    assert (found.indecision >= 0).all()
