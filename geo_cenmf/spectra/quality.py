"""Quality layers: which of their values mark cloud or fill, and the table of those in use.

To add a kind of mask, add a row to LAYERS. It is then found in a band, a variable or a file.
"""

import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

CLOUD = "cloud"  # marks cloud, cirrus and cloud shadow
SECOND_BEST = "second best"  # the same, but used only where there is no other
SATURATION = "saturation"  # bit n marks band n + 1
OTHER = "other"  # marks bad pixels, but says nothing of cloud

_HIGHEST_BIT = 31


class Codes(NamedTuple):
    """The values that mark a pixel. Any one of these is enough. Bits count from 0.

    >>> Codes(values=(1,), bits=(3,)).marks(np.array([1, 8, 7, np.nan])).tolist()
    [True, True, False, False]
    """

    values: tuple[float, ...] = ()
    bits: tuple[int, ...] = ()
    fields: tuple[tuple[int, int], ...] = ()  # (mask, value): the bits of the mask hold this value
    ranges: tuple[tuple[float, float], ...] = ()  # both ends are included
    inverted: bool = False  # all other values mark a pixel instead

    def marks(self, stored: NDArray[Any]) -> NDArray[np.bool_]:
        marked = np.zeros(stored.shape, bool)
        for value in self.values:
            marked |= stored == value
        for low, high in self.ranges:
            marked |= (stored >= low) & (stored <= high)
        if self.bits or self.fields:
            whole = _as_bits(stored)
            marked |= (whole & np.uint32(sum(1 << bit for bit in set(self.bits)))) != 0
            for mask, value in self.fields:
                marked |= (whole & np.uint32(mask)) == value
        return ~marked if self.inverted else marked


def _as_bits(stored: NDArray[Any]) -> NDArray[np.uint32]:
    if stored.dtype.kind == "f":  # as in exports; the bits of a composite's mean say nothing
        is_whole = (np.abs(stored) < 2.0**32) & (stored == np.floor(stored))
        stored = np.where(is_whole, stored, 0).astype(np.int64)
    return stored.astype(np.uint32)


def classes(*values: int) -> Codes:
    return Codes(values)


def bits(*numbers: int) -> Codes:
    return Codes(bits=numbers)


def between(low: float, high: float) -> Codes:
    return Codes(ranges=((low, high),))


class Layer(NamedTuple):
    """One way to read a quality layer."""

    words: str  # a pattern for words of its name, in lower case; they may also be run together
    cloud: Codes | None
    fill: Codes | None = None
    holds: Codes | None = None  # what it can hold where the image has data; None: whole numbers
    role: str = CLOUD
    bands: tuple[int, ...] = (0,)  # of a file of several; those that it has are used
    zero_is_clear: bool = True  # else a layer of zeros alone has not been filled in
    is_guess: bool = False  # its name leaves open which value is cloud, so the pixels must agree
    snow: Codes | None = None  # given where another layer of the same name means cloud by it


SET = classes(1)
_ABOVE_ZERO = between(1, math.inf)
_YES_OR_NO = classes(0, 1, 255)

# 0 no data, 1 defective, 3 cloud shadow, 8 and 9 cloud, 10 thin cirrus.
SCL = Layer(
    "scl|scene classification(?! map)",
    classes(3, 8, 9, 10),
    classes(0, 1),
    classes(*range(12)),
    zero_is_clear=False,
)
# Landsat Collection 2. Bits: 0 fill, 1 dilated cloud, 2 cirrus, 3 cloud, 4 cloud shadow.
QA_PIXEL = Layer("qa pixel", bits(1, 2, 3, 4), bits(0), zero_is_clear=False)
QA_RADSAT = Layer("qa radsat|radsat qa", bits(*range(7)), role=SATURATION)
# Bits: 0 cirrus, 1 cloud, 2 beside cloud or shadow, 3 cloud shadow. 255 is fill.
HLS_FMASK = Layer("", bits(0, 1, 2, 3), classes(255))
# Digital Earth Australia: 0 no data, 1 clear, 2 cloud, 3 cloud shadow, 4 snow, 5 water.
DEA_FMASK = Layer("oa fmask", classes(2, 3), classes(0), classes(*range(6)), zero_is_clear=False)
# Zhu's own: 0 clear, 1 water, 2 cloud shadow, 3 snow, 4 cloud, 255 no data.
_CFMASK = Layer("cfmask(?! conf)", classes(2, 4), classes(255), classes(0, 1, 2, 3, 4, 255))
# Planet. Its third band is cloud shadow, and its sixth cloud.
UDM2 = Layer("udm2", SET, holds=_YES_OR_NO, bands=(2, 5))
_FMASK, _PROBABILITY = r"fmask\d?", "cldprb|(cloud|s2cloudless) (prob|probability|confidence)"

# A name is read by the first row that matches, or by the best of the rows with those same words.
LAYERS = (
    SCL,
    QA_PIXEL,
    # Digital Earth Africa's name for it. Each of its pixels states a confidence, in bits 8 to 15.
    QA_PIXEL._replace(words="pixel quality(?! mask)", holds=between(2**14, 2**16)),
    QA_RADSAT,
    UDM2,
    DEA_FMASK,
    _CFMASK,
    # Three programs write three codes under this one name. HLS 2 leaves its bit 0 unused.
    DEA_FMASK._replace(words=_FMASK, holds=classes(1, 2, 3, 4, 5), snow=classes(4)),
    Layer(_FMASK, bits(1, 2, 3), classes(255), Codes((1, 3, 5), inverted=True)),
    _CFMASK._replace(words=_FMASK),
    # Landsat Collection 1. Bits: 0 fill, 3 cloud shadow, 5 cloud.
    Layer("pixel qa", bits(3, 5), bits(0), zero_is_clear=False),
    # Theia's MAJA sets a bit for each kind of cloud and shadow, and Sentinel Hub writes 1.
    Layer("clm", _ABOVE_ZERO),
    Layer("sat (r[12]|xs)", _ABOVE_ZERO, role=OTHER),  # MAJA sets a bit for each saturated band
    # FORCE. Bits: 0 no data, 1 and 2 cloud, its buffer or cirrus, 3 cloud shadow.
    Layer("qai", bits(1, 2, 3), bits(0)),
    # MODIS. Bits 0 and 1 hold 1 for cloud and 2 for mixed; 2 shadow, 9 thick cirrus, 10 cloud.
    Layer(
        "state (1km|500m|250m)|state qa",
        Codes(bits=(2, 9, 10), fields=((0b11, 1), (0b11, 2))),
        classes(65535),
    ),
    # Bits: 10 opaque cloud, 11 cirrus. Earth Engine's is 0 from 2022-01-25 to 2024-02-28.
    Layer("qa60", bits(10, 11), role=SECOND_BEST, zero_is_clear=False),
    Layer("msk classi (opaque|cirrus)", SET, role=SECOND_BEST, zero_is_clear=False),  # its heir
    Layer(_PROBABILITY, between(50, 100), holds=Codes((0,), ranges=((1, 100),)), role=SECOND_BEST),
    Layer(_PROBABILITY, between(0.5, 1), holds=between(0, 1), role=SECOND_BEST),
    # Cloud Score+ runs from 0 for cloud to 1 for clear, and its makers cut it near 0.6.
    Layer("^cs( cdf)?$", between(1e-9, 0.6), holds=between(0, 1)),
    # Digital Earth Australia's has 1 for clear and 2 for cloud.
    Layer("s2cloudless", classes(2), holds=classes(1, 2), is_guess=True),
    Layer("cloud shadows?", _ABOVE_ZERO, holds=_YES_OR_NO, role=OTHER),
    Layer("datamask", None, classes(0), _YES_OR_NO, OTHER, zero_is_clear=False),
    Layer("clouds?|cloud masks?|cld|^(is )?cloudy$", _ABOVE_ZERO, holds=_YES_OR_NO, is_guess=True),
)
BINARY = LAYERS[-1]._replace(is_guess=False)

# Names that suggest a cloud mask, known or not, and those among them that are something else.
_QUALITY = (
    r"cloud(s|(mask|shadow|prob|flag|class|score|cover|map|conf)\w*)?"
    r"|cl[dmp]|scl|(c|c?f)mask\d?|cirrus mask|b?qa[i\d]*|qf\d|udm\d?"
    r"|quality|flags?|flg|qc$|qc \d+m|scene classification|msk classi|^probability$"
)
_HARMLESS = r"aerosol|qa[12]0|st qa|snow\w*|aot|wvp|brdf"
ANY_MASK = r"masks?|valid|clear"  # of cloud perhaps, or of anything else
_FILLER = r"mask|binary|layer|map|flags?|band|data"  # as in CF's standard name cloud_binary_mask
_RUN_TOGETHER = re.compile(r"(?<=[a-z])(?=Cloud|SCL|QA|Fmask|Quality)")
_HIDING = re.compile(r"cloud|cirrus|shadow|(?<![a-z])cld")
_NOT_HIDING = re.compile(
    r"(?<![a-z])(no|not|non|clear|free|low|dark|cast|terrain|topo\w*|mountain|potential)(?![a-z])"
    r"|(?<![a-z])(no[nt]?|un)(cloud|cirrus|shadow)|(cloud|cirrus|shadow)(free|less)"
)


def words_of(name: str) -> str:
    """
    >>> words_of("T33UUU_SCL-20m"), words_of("siteCloudMask")
    ('t33uuu scl 20m', 'site cloudmask')
    """
    return " ".join(re.findall(r"[^\W_]+", _RUN_TOGETHER.sub(" ", name[:300]).lower()))


def find_words(pattern: str, name: str) -> re.Match[str] | None:
    return re.search(_whole_words(pattern), words_of(name))


def without_words(pattern: str, name: str) -> str:
    return " ".join(re.sub(_whole_words(pattern), " ", words_of(name)).split())


def _whole_words(pattern: str) -> str:
    return rf"(?<!\w)(?:{pattern.replace(' ', ' ?')})(?!\w)"


def layers_named(name: str) -> tuple[Layer, ...]:
    """The ways to read a band or a file of this name.

    >>> [len(layers_named(name)) for name in ("a_SCL_20m", "Fmask", "cfmask_conf", "B04")]
    [1, 3, 0, 0]
    """
    first = next((layer for layer in LAYERS if find_words(layer.words, name)), None)
    return tuple(layer for layer in LAYERS if first and layer.words == first.words)


def layer_described(description: str) -> Layer | None:
    """From a long name, if that is all it says: a spectrum's may speak of cloud in passing.

    >>> [bool(layer_described(text)) for text in ("cloud_binary_mask", "Red, cloud removed")]
    [True, False]
    """
    found = layers_named(description)
    if len(found) != 1 or without_words(f"{found[0].words}|{_FILLER}", description):
        return None
    return found[0]


def suggests_cloud_mask(name: str) -> bool:
    return bool(find_words(_QUALITY, name) and not find_words(_HARMLESS, name))


def layer_of_meanings(meanings: Iterable[tuple[str, int | None, int]]) -> Layer | None:
    """From a file's own legend: each meaning, the bits that it lies in (None: all), its value.

    >>> layer_of_meanings([("no_cloud", None, 0), ("Cloud shadow", None, 2)]).cloud.values
    (2,)
    """
    hiding = [
        (mask, value)
        for meaning, mask, value in meanings
        if _HIDING.search(meaning.lower()) and not _NOT_HIDING.search(meaning.lower())
    ]
    values = tuple(value for mask, value in hiding if mask is None)
    fields = tuple((mask % 2**32, value % 2**32) for mask, value in hiding if mask)
    return Layer("", Codes(values, fields=fields)) if values or fields else None


_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)"
_TERM = re.compile(
    rf"[\s,;]*(?:(?P<kind>bit|value|class)(?:e?s)?[\s:=]*|(?P<sign>[<>]=?)\s*(?P<limit>{_NUMBER})"
    rf"|(?P<low>{_NUMBER})(?:\s*(?:-|–|to)\s*(?P<high>{_NUMBER}))?|and|or)[\s,;]*"
)


def parse_codes(text: str) -> Codes:
    """Codes as a user writes them. Raises ValueError for anything else.

    >>> parse_codes("3, 8-10").marks(np.array([3, 4, 9])).tolist(), parse_codes("bits 1-3").bits
    ([True, False, True], (1, 2, 3))
    >>> parse_codes("not >40").marks(np.array([40, 41])).tolist()
    [True, False]
    """
    rest, inverted = re.subn(r"^(not|except|all but|!=?)\s*", "", text.strip(" \t[]()").lower())
    if _TERM.sub("", rest):
        raise ValueError(text)
    numbers: list[int] = []
    ranges, are_bits = [], False
    for term in _TERM.finditer(rest):
        if term["kind"]:
            are_bits = term["kind"] == "bit"
        elif term["sign"]:
            ranges.append(_beyond(term["sign"], float(term["limit"])))
        elif term["low"]:
            low, high = sorted((float(term["low"]), float(term["high"] or term["low"])))
            if are_bits and not (low % 1 == high % 1 == 0 and 0 <= low <= high <= _HIGHEST_BIT):
                raise ValueError(text)
            numbers += range(int(low), int(high) + 1) if are_bits else []
            ranges += [] if are_bits else [(low, high)]
    if not ranges and not numbers:
        raise ValueError(text)
    return Codes(bits=tuple(numbers), ranges=tuple(ranges), inverted=bool(inverted))


def _beyond(sign: str, limit: float) -> tuple[float, float]:
    far = math.inf if sign[0] == ">" else -math.inf
    # One step of float32, so that the limit itself stays out whatever the raster's type.
    near = limit if "=" in sign else float(np.nextafter(np.float32(limit), np.float32(far)))
    return min(near, far), max(near, far)
