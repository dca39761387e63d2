"""Signs, in names and units, that a product is not surface reflectance."""

import re

from geo_cenmf.reading.scenes.scene import RADIANCE, TOP_OF_ATMOSPHERE

_WORD = r"(?i)(?<![a-z])(?:{})(?![a-z])"
_RADIANCE_UNIT = re.compile(r"(?i)radiance|w(atts?)?\W.{0,30}\bsr|flicks?\b")
_CORRECTED = re.compile(_WORD.format(r"sr|boa|rfl|refl?(ectance)?|l2[a-z]{0,2}|corr\w*|atm\w*"))


def level_of_unit(unit: str) -> str | None:
    """
    >>> level_of_unit("W/(m^2*sr*um)"), level_of_unit("uW nm-1 cm-2 sr-1"), level_of_unit("sr-1")
    ('radiance', 'radiance', None)
    """
    return RADIANCE if _RADIANCE_UNIT.search(unit[:200]) else None


def level_of_product(level: str) -> str | None:
    """From a processing level such as L1B. Level 1C is radiance for some sensors, but not most."""
    if not (found := re.fullmatch(r"(?i)l(?:evel)?\W?1\W?([a-z]{0,2})", level.strip())):
        return None
    return TOP_OF_ATMOSPHERE if found[1].upper() in ("C", "TP", "GT", "GS") else RADIANCE


def level_of_name(name: str) -> str | None:
    """
    >>> [level_of_name(n) for n in ("f0807r08rdn_c.img", "a_TOA.tif", "a_rdn_rfl.img", "toad.tif")]
    ['radiance', 'top of atmosphere', None, None]
    """
    if re.search(_WORD.format("toa"), name) and not re.search(_WORD.format("sr|boa"), name):
        return RADIANCE if re.search(_WORD.format("rad(iance)?"), name) else TOP_OF_ATMOSPHERE
    if _CORRECTED.search(name):  # a corrected image is often named after its source
        return None
    if re.search(_WORD.format("rdn|radiance"), name):
        return RADIANCE
    return TOP_OF_ATMOSPHERE if re.search(r"(?i)MSIL1C|L[COTE]0\d_L1(TP|G[TS])", name) else None
