"""Decoding of the text files that users hand in, whatever program saved them."""

import codecs
import io
import json
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

_SNIFFED_BYTES = 4096
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = (
    (b"PK\x03\x04", "a spreadsheet or a zip archive", "Save the sheet as CSV, or unpack it."),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", "Save the sheet as CSV."),
    (b"\x1f\x8b", "packed with gzip", "Unpack it, or pipe it in through zcat."),
    (b"\x28\xb5\x2f\xfd", "packed with zstd", "Unpack it, or pipe it in through zstdcat."),
    (b"PAR1\x15", "a Parquet file", "Export it as CSV."),
    (b"SQLite format 3", "an SQLite database", "Export it as CSV."),
    (b"%PDF-", "a PDF file", "Export the data as text."),
    (b"{\\rtf", "in rich text format", "Save it as plain text."),
)


# What people type or paste, and neither JSON nor TOML allows. The first match is the likeliest.
_SLIPS = (
    (r"^\s*```", "Remove the lines with ``` around it."),
    ("[“”„‘’]", 'Replace the curly quotes with plain ones (").'),
    ("[\xa0\u202f\u200b\u2009\ufeff]", "Type it again: it has an invisible or no-break space."),
    (r"[:=]\s*\d+,\d", "Write numbers like 1234.5, with no comma."),
    (r"[:=]\s*-?\.\d", "Write a 0 before the decimal point."),
    (r"[:=]\s*(True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (r"[:=]\s*([$€£]\d|[\d.]+ ?([a-df-zA-DF-Z%$€£]|\d{3}\b))", "Write the bare number."),
    (r'["/][A-Za-z]:\\', "Write each \\ in a path twice."),
)
_JSON_SLIPS = (
    (r"^\s*(//|#|/\*)|[,{\[]\s+(//|#) ", "JSON has no comments. Remove it."),
    (r"[{,]\s*'|^\s*'", 'JSON needs double quotes ("). In Python, write it with json.dumps.'),
)
_TOML_SLIPS = (
    (r"^\s*(//|;)", "Start a comment with #."),
    (r"^\s*[\w.-]+\s*:", "Write name = value, not name: value."),
    (r"=\s*(?i:yes|no|on|off)\s*$", "Write true or false."),
    (r"=\s*(?!true|false)[^\W\d]", 'Put text in quotes (").'),
    (r"^\s*[\w.-]+\s*=\s*$", "Give it a value, or remove the line."),
)


class TextFileError(ValueError):
    """A file cannot be read as text. The message names the file, the cause and the remedy."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def json_advice(error: json.JSONDecodeError) -> str:
    """A sentence on how to mend the JSON, or "" if the slip is no common one."""
    before, after = error.doc[: error.pos], error.doc[error.pos : error.pos + 40]
    if after[:1] in ("]", "}") and before.rstrip().endswith(","):
        return "Remove the comma after the last item."
    near = before[-40:].rpartition("\n")[2] + after.partition("\n")[0]
    return _advice(near, _JSON_SLIPS) if after else "It ends too soon, so it may be cut short."


def toml_advice(text: str, error: Exception) -> str:
    """A sentence on how to mend the TOML, or "". It quotes nothing, since a line may be secret."""
    place = re.search(r"at line (\d+)", str(error))
    lines = text.split("\n") if place else text.rstrip().split("\n")
    return _advice(lines[int(place[1]) - 1 if place else -1][:1000], _TOML_SLIPS)


def _advice(line: str, own_slips: tuple[tuple[str, str], ...]) -> str:
    return next((advice for slip, advice in _SLIPS + own_slips if re.search(slip, line)), "")


def decode(data: bytes, *, name: str = "the input") -> str:
    """The text of `data`, with no byte-order mark and with every line end as ``\\n``."""
    encoding = _encoding(data[:_SNIFFED_BYTES], name)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(error.encoding, errors="replace")
        line = _unix_line_ends(before).count("\n") + 1
        raise _undecodable(f"{name}, line {line},", error) from None
    return _unix_line_ends(text.lstrip("\ufeff"))


def read_text(path: Path | str, *, max_bytes: int | None = None) -> str:
    """The whole text of a file, or of standard input for ``-``."""
    with _open_bytes(path) as stream:
        data = stream.read(-1 if max_bytes is None else max_bytes + 1)
    if max_bytes is not None and len(data) > max_bytes:
        raise TextFileError(
            f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB. Split it or shorten it."
        )
    return decode(data, name=str(path))


@contextmanager
def open_text(path: Path | str) -> Iterator[TextIO]:
    """Like `read_text`, as a stream, for files too large to hold in memory."""
    with _open_bytes(path) as stream:
        # A pipe cannot be rewound after sniffing.
        source = stream if stream.seekable() else io.BytesIO(stream.read())
        origin = source.tell()
        encoding = _encoding(source.read(_SNIFFED_BYTES), str(path))
        source.seek(origin)
        text = io.TextIOWrapper(source, encoding=encoding)
        try:
            yield text
        except UnicodeDecodeError as error:
            raise _undecodable(str(path), error) from None
        finally:
            if not text.closed:
                text.detach()


@contextmanager
def _open_bytes(path: Path | str) -> Iterator[BinaryIO]:
    if str(path) == "-":
        yield sys.stdin.buffer
        return
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(Path(path).open("rb"))
        except OSError as error:
            raise TextFileError(f"cannot read {path}: {error.strerror}. Check the path.") from None
        yield stream


def _encoding(head: bytes, name: str) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for start, what, remedy in _OTHER_FORMATS:
        if head.startswith(start):
            raise TextFileError(
                f"{name} is {what}, not a text file: hedgebid does not read that format. {remedy}"
            )
    if b"\0" not in head:
        return "utf-8-sig"
    # Unmarked UTF-16 shows in its ASCII characters, whose high bytes are zero.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) >= len(head) / 8 and min(even, odd) <= max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    # Fixed-width exports pad with NUL. A binary file has other control characters too.
    if even + odd < len(head) / 8 and not re.search(rb"[\x01-\x08\x0e-\x1a]", head):
        return "utf-8-sig"
    raise TextFileError(f"{name} is not a text file. Unpack it, or export it as UTF-8 text.")


def _unix_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _undecodable(place: str, error: UnicodeDecodeError) -> TextFileError:
    return TextFileError(
        f"{place} is not valid {error.encoding.upper()} (byte 0x{error.object[error.start]:02x}). "
        "Save the file as UTF-8."
    )
