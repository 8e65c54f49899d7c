"""Gene lists and gene sets, read as people save them."""

import csv
import os
import re
from pathlib import Path

from ._checks import listing

_HEADER = re.compile(
    r"(?i)x|v1|0|((hugo|hgnc|ensembl|genes?|features?|symbols?|names?|ids?|list|set|term)[ _.-]?)+"
)
_NOT_HEADERS = "SET", "Set", "IDS", "Ids"  # genes of human and mouse


def read_genes(path: str | os.PathLike[str]) -> list[str]:
    """The distinct gene names in a text file, in order.

    The file has a name on each line, or all on one line, or is a table. Of a table, the column with
    a header such as `gene` or `symbol` is read, or else the first. Lines that start with `#` are
    comments.
    """
    lines = [line for line in _lines(path) if not line.lstrip().startswith(("#", "sep="))]
    separator = next((mark for mark in "\t,;" if lines and mark in lines[0].strip(" ")), ",")
    rows = [row for row in _cells(lines, separator) if any(row)]
    if len(rows) == 1:
        rows = [[name] for cell in rows[0] for name in cell.split()]
    first = enumerate(rows[0] if rows else [])
    headers = [k for k, cell in first if _HEADER.fullmatch(cell) and cell not in _NOT_HEADERS]
    column = max(headers, key=lambda k: "symbol" in rows[0][k].lower(), default=0)
    names = [row[column] for row in rows[bool(headers) :] if column < len(row) and row[column]]
    if not names:
        raise ValueError(f"{path} holds no gene names. Put one on each line.")
    return list(dict.fromkeys(names))


def read_gmt(path: str | os.PathLike[str]) -> dict[str, list[str]]:
    """The gene sets of a GMT file: on each line a name, a description and genes, between tabs."""
    rows = [row for row in _cells(_lines(path), "\t") if any(row) and not row[0].startswith("#")]
    if rows and len(rows[0]) > 2 and all(map(_HEADER.fullmatch, rows[0][0:3:2])):
        del rows[0]
    sets = {row[0]: list(dict.fromkeys(filter(None, row[2:]))) for row in rows}
    if not any(sets.values()):
        raise ValueError(
            f"{path} is not a GMT file: each line needs a name, a description and genes, "
            "separated by tabs."
        )
    if len(sets) < len(rows):
        names = [row[0] for row in rows]
        repeated = [name for name in sets if names.count(name) > 1]
        raise ValueError(f"{path} has several sets named {listing(repeated)}. Rename them.")
    return sets


def _lines(path: str | os.PathLike[str]) -> list[str]:
    data = Path(path).read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF")):
        raise ValueError(f"{path} is a spreadsheet or another binary file. Save it as plain text.")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            return [line for line in text.replace("\ufeff", "").splitlines() if line.strip()]
    raise ValueError(f"{path} is not text in a known encoding. Save it as UTF-8.")


def _encodings(data: bytes) -> tuple[str, ...]:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return "utf-16", "utf-32"
    if b"\0" in data[:2]:  # UTF-16 without its mark
        return ("utf-16-be" if data[0] == 0 else "utf-16-le",)
    return "utf-8", "cp1252"


def _cells(lines: list[str], separator: str) -> list[list[str]]:
    """Each line is parsed alone, so that a stray quote cannot swallow the next."""
    rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines)
    return [[cell.strip().strip("\"'\u201c\u201d").strip() for cell in row] for row in rows]
