"""Text that is safe to print, in columns."""

import unicodedata
from collections.abc import Iterable, Sequence


def one_line(text: str) -> str:
    """Text with its control characters spelt out, so that a file's name cannot steer the terminal."""
    return "".join(ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs") else char for char in text)


def format_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> str:
    """Aligned columns: the first `text_columns` to the left, the others to the right."""
    lines = [[one_line(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = [str.ljust] * text_columns + [str.rjust] * (len(widths) - text_columns)
    return "\n".join(
        "  ".join(side(cell, width) for side, cell, width in zip(sides, line, widths, strict=True)).rstrip()
        for line in lines
    )
