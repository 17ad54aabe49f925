"""Decoding text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from mictime.errors import InputError
from mictime.findings.files import Table
from mictime.io.files import printable, require_file

MARKS = (  # UTF-32's mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MAX_TEXT_BYTES = 400_000_000  # the largest table within the limits, at full precision, with room to spare
SAMPLE_BYTES = 1_000_000
OTHER_SCRIPTS = ["cp1251", "cp932", "gbk", "cp949", "cp950", "cp1253", "cp1255", "cp1256", "cp874"]
DOS_END_OF_FILE = "\x1a"


def read_text(path: Path) -> str:
    """A file's text, with no byte-order mark and with ``\\n`` for every line end."""
    return decode_text(path)[0]


def decode_text(path: Path) -> tuple[str, tuple[str, ...]]:
    """As `read_text`, with a warning if a legacy code page had to be assumed. Digits are alike in all."""
    require_file(path)
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(
            f"{path}: over the limit of {MAX_TEXT_BYTES // 10**6} MB for text; is it the right file?"
        )
    data = path.read_bytes()
    encoding = _encoding(data)
    if encoding == "utf-8" and b"\0" in data:
        raise InputError(f"{path}: not a text file; from a spreadsheet, save it as CSV UTF-8")
    warnings: tuple[str, ...] = ()
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8):
            raise InputError(
                f"{path}, line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()} text; "
                "save the file again with the UTF-8 encoding"
            ) from None
        encoding = _code_page(data)
        text = data.decode(encoding, "replace")
        warnings = (Table.CODE_PAGE(name=printable(path.name), line=line, encoding=encoding),)
    return text.lstrip("\ufeff").rstrip(DOS_END_OF_FILE).replace("\r\n", "\n").replace("\r", "\n"), warnings


def _code_page(data: bytes) -> str:
    """Western text has a high byte here and there. Other scripts have whole words of them."""
    sample = data[:SAMPLE_BYTES].decode("utf-8", "replace")
    if len(re.findall(r"[^\0-\x7f\ufffd]", sample)) > 2 * sample.count("\ufffd"):
        return "utf-8"  # but for a stray byte
    if re.search(rb"[\x80-\xff]{4}|([\x81-\x83].){3}", data[:SAMPLE_BYTES]):  # the second is kana
        from charset_normalizer import from_bytes

        lines = [line for line in data[:SAMPLE_BYTES].splitlines() if not line.isascii()]
        if best := from_bytes(
            re.sub(rb"[\d.,;\t-]+", b" ", b" ".join(lines)), cp_isolation=OTHER_SCRIPTS
        ).best():
            return best.encoding
    return "mac_roman" if re.search(rb"[\x81\x8d\x8f\x90\x9d]|[a-z][\x87-\x8f]", data) else "cp1252"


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
