"""Decoding text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from mictime.errors import InputError
from mictime.io.files import require_file

MARKS = (  # UTF-32's mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MAX_TEXT_BYTES = 400_000_000  # the largest table within the limits, at full precision, with room to spare
DOS_END_OF_FILE = "\x1a"


def read_text(path: Path) -> str:
    """A file's text, in UTF-8 or UTF-16, with no byte-order mark and with ``\\n`` for every line end."""
    require_file(path)
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(
            f"{path}: over the limit of {MAX_TEXT_BYTES // 10**6} MB for text; is it the right file?"
        )
    data = path.read_bytes()
    encoding = _encoding(data)
    if encoding == "utf-8" and b"\0" in data:
        raise InputError(f"{path}: not a text file; from a spreadsheet, save it as CSV UTF-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()} text, and its "
            "code page cannot be told; save the file with the UTF-8 encoding"
        ) from None
    return text.lstrip("\ufeff").rstrip(DOS_END_OF_FILE).replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and Latin letters in UTF-16 with no mark have a zero in every other byte.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return "utf-8"
