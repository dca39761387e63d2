"""Files as a broken transfer or a bad disk leaves them."""

import tempfile
from contextlib import suppress
from pathlib import Path

from hypothesis import strategies as st

from geo_cenmf.errors import GeoCenmfError


@st.composite
def damaged(draw, raw, header_bytes=None):
    """The bytes with a few runs overwritten, most of them in the header, and perhaps cut off."""
    broken = bytearray(raw)
    places = st.integers(0, (header_bytes or len(raw)) - 1) | st.integers(0, len(raw) - 1)
    for place, run in draw(
        st.lists(st.tuples(places, st.binary(min_size=1, max_size=4)), max_size=6)
    ):
        broken[place : place + len(run)] = run
    return bytes(broken[: draw(st.none() | st.integers(0, len(raw)))])


def answer_or_refusal(read, name, raw):
    """What `read` makes of a file with these bytes, or None if it refuses it plainly."""
    with tempfile.TemporaryDirectory() as folder, suppress(GeoCenmfError):
        (path := Path(folder) / name).write_bytes(raw)
        return read(path)
    return None
