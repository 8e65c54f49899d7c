"""A table's cells as numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from .table import Row, Table
from .text import MISSING

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a thousand and more, or just over one?
_REMEDY = "Save the table with one decimal mark, and without thousands separators."


def read_numbers(table: Table, rows: Iterable[Row], columns: Sequence[int]) -> np.ndarray:
    """These columns of these rows, with NaN where a cell is missing. What is unclear is refused."""
    values, example = [], {}
    is_decimal = has_whole = False
    for line, row in rows:
        cells = [row[k] for k in columns]
        text = "\0".join(cells)
        for mark in ".,":
            if mark in text and mark not in example:
                example[mark] = f"{next(cell for cell in cells if mark in cell)!r} on line {line}"
        if not is_decimal:
            marked = [c for c in cells if "." in c or "," in c] if example else []
            is_decimal = not all(map(_GROUPED.fullmatch, marked))
            has_whole = has_whole or any(map(str.isdecimal, cells))
        plain = text.replace(",", ".").replace("\u2212", "-").split("\0")[: len(cells)]
        try:
            values.append(np.array(["nan" if c in MISSING else c for c in plain], dtype=float))
        except ValueError:
            k = columns[next(k for k, cell in enumerate(plain) if not _is_value(cell))]
            remedy = _REMEDY if row[k][0].isdecimal() else "Correct it, or write NA."
            raise ValueError(
                f"{table.path}, line {line}, column {table.header[k]!r}: {row[k]!r} is not a "
                f"number. {remedy}"
            ) from None

    if len(example) == 2:
        raise ValueError(f"{table.path} has both {example['.']} and {example[',']}. {_REMEDY}")
    for mark, where in example.items():
        if has_whole and not is_decimal and (mark, table.separator) != (".", ","):
            raise ValueError(
                f"{table.path}: in {where}, {mark!r} may mark decimals or thousands. Save the "
                "table as CSV with commas between columns, decimal points and no other marks."
            )
    return np.array(values).reshape(len(values), len(columns))


def _is_value(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return cell in MISSING
    return True
