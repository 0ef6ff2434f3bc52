from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrlbs import InputError
from rrlbs.core.io import envi
from rrlbs.core.io.bands import bands_from_header

KEYS = st.from_regex(r"[a-z]{1,8}( [a-z]{1,8})?", fullmatch=True)
ITEMS = st.lists(st.from_regex(r"[A-Za-z0-9.=()]{1,8}", fullmatch=True), min_size=1, max_size=6)


@given(
    st.dictionaries(KEYS, ITEMS, max_size=5),
    st.sampled_from([",", " , ", ",\n  ", ",\n; a note\n"]),
    st.booleans(),
)
def test_lists_survive_any_layout(entries, separator, upper):
    lines = (
        f"{key.upper() if upper else key}  = {{\n{separator.join(items)} }}"
        for key, items in entries.items()
    )
    header = envi.parse_header("ENVI\n; a = comment\n" + "\n\n".join(lines))
    assert {key: envi.items(header, key) for key in header} == entries


PIECES = [
    "wavelength",
    "bbl",
    "fwhm",
    "reflectance scale factor",
    "=",
    " = {",
    "}",
    "\n",
    ",",
    "1",
    "0",
    "-1e999",
    "nan",
    ";",
    "µ",
]


@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_any_text_gives_sound_bands_or_a_refusal(text):
    with suppress(InputError):
        bands = bands_from_header(envi.parse_header(text), 2, "scene")
        assert len(bands.wavelengths) == len(bands.flagged) == 2
        assert (bands.scale > 0).all()


def test_a_header_that_is_cut_short():
    with pytest.raises(InputError, match="ends inside the list 'wavelength'"):
        envi.parse_header("ENVI\nwavelength = {400,\n410")
