import colorsys

import pytest

from geo_cenmf.colours import choose_colours, to_rgb

COVER = ["green vegetation", "dry vegetation", "soil", "built", "water", "snow", "shade"]


def hue(colour):
    return colorsys.rgb_to_hls(*(part / 255 for part in to_rgb(colour)))[0]


def test_the_kinds_of_cover_have_their_own_colours_in_any_order():
    colours = choose_colours(COVER)
    assert len(set(colours)) == len(COVER)
    assert choose_colours(COVER[::-1]) == colours[::-1]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("Trees", "green vegetation"),
        ("low_vegetation", "green vegetation"),
        ("Dry_Grass2", "dry vegetation"),
        ("NPV", "dry vegetation"),
        ("soil or bare (2)", "soil"),
        ("street", "built"),
        ("grass roof", "built"),
        ("impervious", "built"),
        ("tree shadow", "shade"),
    ],
)
def test_a_synonym_takes_the_colour_of_its_kind(name, kind):
    assert choose_colours([name]) == choose_colours([kind])


def test_a_word_inside_another_is_no_synonym():
    assert not set(choose_colours(["sandstone", "seal", "icelandite"])) & set(choose_colours(COVER))


@pytest.mark.parametrize("count", [2, 5, 30])
def test_materials_of_one_kind_differ_but_keep_its_hue(count):
    colours = choose_colours([f"soil ({number})" for number in range(count)])
    assert len(set(colours)) == count
    assert [hue(colour) for colour in colours] == pytest.approx([hue(colours[0])] * count, abs=0.01)


def test_many_unknown_materials_all_differ():
    assert len(set(choose_colours([f"material {number}" for number in range(60)]))) == 60
