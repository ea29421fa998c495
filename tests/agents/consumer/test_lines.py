"""`ask --lines` reads files as people save them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hedgebid.cli._terms import _parsed
from hedgebid.cli.asking.lines import BadLine, LineSplitter

TOO_LONG = BadLine("too long")


def split(data, size, limit=40):
    splitter = LineSplitter(limit, TOO_LONG.fault)
    pieces = [data[start : start + size] for start in range(0, len(data), size)]
    return [line for piece in [*pieces, b""] for line in splitter.feed(piece)]


# These characters hold the byte of a line feed in UTF-16.
LINES = st.lists(
    st.text("aé \u010a\u0a41\u4e00😀", min_size=1, max_size=60), min_size=1, max_size=5
)


@given(
    LINES,
    st.sampled_from(["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]),
    st.sampled_from(["\n", "\r\n"]),
    st.booleans(),
    st.integers(1, 300),
)
def test_any_marked_file_gives_the_clean_files_lines(lines, encoding, end, last_end, size):
    data = ("\ufeff" + end.join(lines) + end * last_end).encode(encoding)
    clean = [line.encode() for line in lines]
    assert split(data, size) == [line if len(line) <= 40 else TOO_LONG for line in clean]


@pytest.mark.parametrize(
    ("data", "lines"),
    [
        ("one\ntwo\n".encode("utf-16-le"), [b"one", b"two"]),
        ("one\ntwo\n".encode("utf-16-be"), [b"one", b"two"]),
        (b"\xef\xbb\xbfa\n\xef\xbb\xbfb", [b"a", b"b"]),
        (b"caf\xe9\n\n\0\n", [b"caf\xe9", b"", b"\0"]),
        (b"\xef\xbb\xbf", []),
        (
            "\ufeffa\n\ud800\nb".encode("utf-16-le", "surrogatepass"),
            [b"a", BadLine("the line is not valid UTF-16"), b"b"],
        ),
    ],
)
def test_other_files(data, lines):
    assert split(data, 100) == lines


def test_terms_are_read_as_people_type_them():
    typed = {"only": ["a, b", "c"], "requires": ["eu=true", "zone=007", '{"tier": 2}']}
    assert _parsed(typed | {"value_curve": "1:0.9, 5:0.2"}) == {
        "only": ["a", "b", "c"],
        "requires": {"eu": True, "zone": "007", "tier": 2},
        "value_curve": [(1, 0.9), (5, 0.2)],
    }
    with pytest.raises(ValueError, match="point 2, '5'"):
        _parsed({"value_curve": "1:0.9,5"})
