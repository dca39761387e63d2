"""Qt 5's binary JSON, in which some releases of the EnMAP-Box keep their spectra."""

import struct
from typing import Any

MARK = b"qbjs\x01\0\0\0"
_BOOLEAN, _NUMBER, _STRING, _ARRAY = 1, 2, 3, 4
_MOST_KEYS = 16


def decode_object(raw: bytes) -> dict[str, Any]:
    """An object of numbers, strings and lists of those. Raises ValueError if it is damaged."""
    try:
        base, entries = len(MARK), {}
        for offset in _table(raw, base)[:_MOST_KEYS]:
            (word,) = struct.unpack_from("<I", raw, base + offset)
            key = _string(raw, base + offset + 4, is_latin=bool(word & 16))
            entries[key] = _value(raw, base, word)
        return entries
    except struct.error as error:
        raise ValueError(str(error)) from None


def _table(raw: bytes, base: int) -> tuple[int, ...]:
    """An array's values, or the offsets of an object's entries."""
    _, doubled_length, offset = struct.unpack_from("<III", raw, base)
    return struct.unpack_from(f"<{doubled_length >> 1}I", raw, base + offset)


def _value(raw: bytes, base: int, word: int, is_in_list: bool = False) -> Any:
    """A word holds a type in 3 bits, 2 flags, and in 27 bits the value or its offset."""
    kind, is_compact, content = word & 7, bool(word & 8), word >> 5
    if kind == _BOOLEAN:
        return bool(content)
    if kind == _NUMBER and is_compact:
        return content - (content >> 26 << 27)
    if kind == _NUMBER:
        return struct.unpack_from("<d", raw, base + content)[0]
    if kind == _STRING and not is_in_list:
        return _string(raw, base + content, is_compact)
    if kind == _ARRAY and not is_in_list:
        return [_value(raw, base + content, each, True) for each in _table(raw, base + content)]
    return None


def _string(raw: bytes, start: int, is_latin: bool) -> str:
    (length,) = struct.unpack_from("<H" if is_latin else "<I", raw, start)
    if is_latin:
        return raw[start + 2 : start + 2 + length].decode("latin-1")
    return raw[start + 4 : start + 4 + 2 * length].decode("utf-16-le", "replace")
