"""Gene lists and gene sets, read as people save them."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path

from .._core.messages import listing, warn
from .files import File
from .text import (
    HEAD,
    MISSING,
    cells_of,
    counts_rows,
    find_separator,
    is_content,
    is_number,
    repeats,
)
from .values import SUMMARY

_HEADER = re.compile(
    r"(?i)((hugo|hgnc|mgi|ensembl|entrez|ncbi|external|official|approved|genes?|features?"
    r"|symbols?|names?|ids?|list|set|term)[ _.-]?)+"
)
_NOT_HEADERS = "SET", "Set", "IDS", "Ids"  # genes of human and mouse
_DEFAULT_HEADERS = re.compile(r"(?i)x|v1( v\d+)*|x1( x\d+)+|0( \d+)*")  # of R and pandas
_TITLE_ROWS = 10  # a header is looked for this far down; below, a word like it would be a gene


def read_genes(path: str | os.PathLike[str], *, among: Iterable[str] = ()) -> list[str]:
    """Read a list of genes.

    Parameters
    ----------
    path
        A text file or an xlsx workbook. It has a name on each line, or all on one line, or is a
        table. Titles above the table and lines that start with `#` are skipped.
    among
        The genes of the data, such as `adata.var_names`. Of a table, the column that holds the most
        of them is read. Without them, it is the column with a header such as `symbol` or `gene`,
        or else the first with text.

    Returns
    -------
    The distinct names in the file's order, whether or not they are among the data's.
    """
    known, file = set(among), File(path)
    lines = list(filter(is_content, file.lines))
    rows = _rows(lines, "," if file.is_workbook else _separator(lines, known))
    if len(rows) == 1 and not any(map(_names_genes, rows[0][1:])):
        names = [name for cell in rows[0] for name in ([cell] if cell in known else cell.split())]
        rows = [[name] for name in names]
    columns = [column for column in _columns(rows, known) if column.may_hold_genes]
    if not columns:
        raise ValueError(f"{path} holds no gene names. Put one on each line.")
    chosen = max(columns, key=lambda column: column.merit(known))
    names = list(dict.fromkeys(chosen.cells))

    has_title = len(names) > 1 and [name for name in names if " " in name] == names[:1]
    if has_title and not chosen.header and names[0] not in known:
        warn(f"{path}: {names.pop(0)!r} was taken for a title, and skipped.")
    if SUMMARY.fullmatch(names[-1]) and names[-1] not in known and len(names) > 1:
        warn(f"{path}: {names.pop()!r} was taken for a total, and skipped.")
    unread = {cell for column in columns for cell in column.cells if cell in known} - {*names}
    if unread and not _names_genes(chosen.header):
        warn(
            f"{path} has genes in several columns, and only one was read. To use "
            f"{listing(sorted(unread))} too, put one name on each line."
        )
    return names


def read_gmt(path: str | os.PathLike[str]) -> dict[str, list[str]]:
    """Read gene sets, such as those of MSigDB.

    Parameters
    ----------
    path
        A GMT file. Each line has a set's name, a description and its genes, separated by tabs.

    Returns
    -------
    The distinct genes of each set, by the set's name.
    """
    file = File(path)
    rows = _rows(list(filter(is_content, file.lines)), "," if file.is_workbook else "\t")
    if rows and len(rows[0]) > 2 and all(map(_names_genes, rows[0][0:3:2])):
        del rows[0]
    sets = {row[0]: list(dict.fromkeys(filter(None, row[2:]))) for row in rows}
    if not any(sets.values()):
        raise ValueError(
            f"{path} is not a GMT file: each line needs a name, a description and genes, "
            "separated by tabs."
        )
    if repeated := repeats(row[0] for row in rows):
        raise ValueError(f"{path} has several sets named {listing(repeated)}. Rename them.")
    return sets


def read_gene_sets(path: str | os.PathLike[str], genes: Iterable[str]) -> dict[str, list[str]]:
    """The sets of a GMT file, or a list of the data's `genes` as one set named after its file."""
    if File(path).suffix == ".gmt":
        return read_gmt(path)
    return {Path(Path(path).name.removesuffix(".gz")).stem: read_genes(path, among=genes)}


@dataclass(frozen=True)
class _Column:
    """A column of a table that may be the list of genes, without its empty cells."""

    header: str
    cells: list[str]

    @property
    def is_numeric(self) -> bool:
        filled = set(self.cells) - MISSING
        return bool(filled) and all(map(is_number, filled))

    @property
    def may_hold_genes(self) -> bool:
        """Numbers may be Entrez IDs, unless they are fractions or have another header."""
        if not self.is_numeric:
            return True
        is_other = self.header and not _names_genes(self.header)
        return not is_other and any(map(str.isdecimal, self.cells))

    def merit(self, known: set[str]) -> tuple[int, ...]:
        """The reasons to take this column for the genes, the weightiest first."""
        header = self.header.lower() if _names_genes(self.header) else ""
        return (
            not (len(self.cells) > 1 and counts_rows(self.cells)),  # ranks can pass for Entrez IDs
            len(known.intersection(self.cells)),
            "symbol" in header,
            not self.is_numeric,
            bool(header),
            bool(header) and not re.search("id|ensembl|set|term|list", header),
            "gene" in header,
            not (header and self.cells[0].startswith("ENS")),  # symbols before Ensembl IDs
        )


def _names_genes(header: str) -> bool:
    return bool(_HEADER.fullmatch(header)) and header not in _NOT_HEADERS


def _separator(lines: list[str], known: set[str]) -> str:
    """What parts a line's cells. A space does so only on evidence, since a name may hold one."""
    if separator := find_separator(lines):
        return separator
    if find_separator(lines, " ") and known.isdisjoint(map(str.strip, lines)):
        words = [word for line in lines[:HEAD] for word in cells_of(line, " ")]
        is_quoted = '" "' in lines[-1]
        if is_quoted or any(map(_names_genes, words)) or not known.isdisjoint(words):
            return " " if len(lines[-1].split()) > 1 else ","
    return next((mark for mark in "\t,;" if lines and mark in lines[0].strip()), ",")


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    return [row for line in lines if any(row := cells_of(line, separator))]


def _columns(rows: list[list[str]], known: set[str]) -> list[_Column]:
    """The filled cells under each header. Without a header, every row counts."""
    start = _body_start(rows, known)
    header, body = rows[start - 1] if start else [], rows[start:]
    if _DEFAULT_HEADERS.fullmatch(" ".join(filter(None, header))):
        header = ["gene" if cell else "" for cell in header] if sum(map(bool, header)) == 1 else []
    if header and body and all(len(row) == len(header) + 1 and row[-1] for row in body[:2]):
        is_title = len(header) == 1 and not is_number(body[0][0])
        header = header if is_title else ["", *header]  # R gives its row names no header
    columns = zip_longest(header, zip_longest(*body, fillvalue=""), fillvalue="")
    return [_Column(str(name), [*filter(None, cells)]) for name, cells in columns if any(cells)]


def _body_start(rows: list[list[str]], known: set[str]) -> int:
    """The number of rows that titles and headers take."""
    start = 0
    for number, (row, below) in enumerate(pairwise([*rows, []][:_TITLE_ROWS])):
        filled = list(filter(None, row))
        is_default = number == start and _DEFAULT_HEADERS.fullmatch(" ".join(filled))
        if is_default or any(map(_names_genes, row)):
            start = number + 1
            if len(filled) > 1:
                break
        elif known.intersection(row):
            break
        elif _heads_numbers(row, below):
            return number + 1
    return start


def _heads_numbers(row: list[str], below: list[str]) -> bool:
    """Whether `row` is a title or a header, by the numbers under it."""
    above = [a for a, b in zip_longest(row, below, fillvalue="") if is_number(b)]
    if not above or any(map(is_number, row)):
        return False
    has_word = any(len(cell) > 2 and cell not in MISSING for cell in above)  # not chromosome X
    return has_word or not row[0] or " " in row[0] or 1 < len(row) < len(below)
