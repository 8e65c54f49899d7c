"""Text files as people save them: compression, encodings and separators."""

import csv
import gzip
import os
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from .._core.messages import warn

HEAD = 100  # the lines from which a file's layout is judged
MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null"})
_BINARY = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89HDF", b"BZh9", b"\xfd7zXZ", b"X\n\0\0"


def read_lines(path: str | os.PathLike[str], *, report_guess: bool = False) -> list[str]:
    """Every line, blank ones too, so that messages can give line numbers."""
    data = Path(path).read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{path} is a damaged gzip file ({error}). Copy it again.") from None
    if data.startswith(_BINARY):
        raise ValueError(f"{path} is a spreadsheet or another binary file. Save it as plain text.")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            if report_guess and encoding == "cp1252":
                warn(f"{path} was read as Windows-1252. If its names look wrong, save it as UTF-8.")
            return re.split(r"\r*\n|\r", text.replace("\ufeff", "").rstrip("\x1a"))
    raise ValueError(f"{path} is not text in a known encoding. Save it as UTF-8.")


def _encodings(data: bytes) -> tuple[str, ...]:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "utf-16", "utf-32"
    if b"\0" in data[:2]:  # UTF-16 without its mark
        return ("utf-16-be" if data[0] == 0 else "utf-16-le",)
    return "utf-8", "cp1252"


def is_content(line: str) -> bool:
    """Neither blank, nor a comment, nor Excel's note of the separator."""
    return bool(line.strip()) and not line.lstrip(' \t"').startswith(("#", "sep="))


def find_separator(lines: Sequence[str], marks: str = "\t;,|") -> str | None:
    """The mark that splits the most lines into equally many cells, if it splits half of them."""
    head = [line for line in lines[:HEAD] if is_content(line)]
    agreeing = {}
    for mark in marks:
        widths = [width for line in head if (width := len(cells_of(line, mark))) > 1]
        if widths and 2 * len(widths) >= len(head):
            agreeing[mark] = max(Counter(widths).values())
    # A tab is never part of a cell, unless it only pads the line.
    if "\t" in agreeing and 2 * sum("\t" in line.strip() for line in head) >= len(head):
        return "\t"
    return max(agreeing, key=lambda mark: (agreeing[mark], mark != "\t"), default=None)


def cells_of(line: str, separator: str) -> list[str]:
    """One line's cells, without padding and quotes. A stray quote swallows nothing."""
    line = line.strip() if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip().strip("\"'\u201c\u201d").strip() for cell in cells]


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"(?i)[-+\u2212]?(inf|[.,]?\d[\d.,]*(e[-+]?\d+)?)", cell))


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether a column only numbers the rows, from 0 or from 1."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in (0, 1))
