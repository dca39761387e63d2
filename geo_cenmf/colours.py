"""The colours of materials, shared by the styles, the report, the plots and the plugin."""

import re
from collections.abc import Sequence
from itertools import cycle

# Okabe and Ito's palette, then Paul Tol's muted one: both made for colour-blind readers.
_GREEN, _BLUE, _ORANGE = "#009e73", "#0072b2", "#e69f00"
_PALETTE = (
    *("#cc79a7", "#d55e00", "#56b4e9", "#f0e442", _ORANGE, _GREEN, _BLUE),
    *("#332288", "#882255", "#999933", "#44aa99", "#aa4499", "#ddcc77", "#cc6677", "#117733"),
)
_CUSTOMARY = {"vegetation|tree|grass": _GREEN, "water": _BLUE, "soil": _ORANGE, "shade": "#555555"}


def choose_colours(names: Sequence[str]) -> tuple[str, ...]:
    """One colour a material: the customary one where the name has one, else the next unused.

    >>> choose_colours(["roof", "water", "water 2"])
    ('#cc79a7', '#0072b2', '#d55e00')
    """
    chosen: dict[int, str] = {}
    for words, colour in _CUSTOMARY.items():
        named = [i for i, name in enumerate(names) if re.search(rf"\b({words})", name, re.I)]
        named = [index for index in named if index not in chosen]
        if named:
            chosen[named[0]] = colour
    unused = cycle([colour for colour in _PALETTE if colour not in chosen.values()])
    return tuple(chosen.get(index) or next(unused) for index in range(len(names)))


def to_rgb(colour: str) -> tuple[int, int, int]:
    red, green, blue = bytes.fromhex(colour[1:])
    return red, green, blue
