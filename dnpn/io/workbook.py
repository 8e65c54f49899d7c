"""One worksheet of an xlsx workbook, as lines of CSV, so that it is read like any other table."""

import csv
import io
import warnings
from datetime import datetime, time
from typing import Any

from .._core.messages import listing, warn


def worksheet_lines(data: bytes, name: str, rank: int = 0) -> list[str]:
    """A line for each row of the largest visible worksheet, or with `rank=1` of the next largest.

    The largest is taken because a cover or a legend often comes first.
    """
    try:
        worksheets = _visible_worksheets(data)
    except MemoryError:
        raise
    except Exception as error:  # a foreign or damaged archive can fail in any way
        raise ValueError(
            f"{name} cannot be read as an xlsx spreadsheet ({error}). Unpack it if it is a zip "
            "archive, or save it as plain text."
        ) from error
    titles = sorted(worksheets, key=lambda title: -sum(map(len, worksheets[title])))
    if rank >= len(titles):
        wanted = "second worksheet to serve as the sample sheet" if titles else "filled worksheet"
        raise ValueError(f"{name} has no {wanted}.")
    if len(titles) > 1 and rank == 0:
        warn(
            f"{name}: read its largest worksheet, {titles[0]!r}. To read another, such as "
            f"{listing(titles[1:], 3)}, save it in a file of its own."
        )
    return worksheets[titles[rank]]


def _visible_worksheets(data: bytes) -> dict[str, list[str]]:
    """The lines of each worksheet that holds anything."""
    import openpyxl  # slow to import

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it cannot keep
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        worksheets = {}
        for worksheet in book.worksheets:
            if worksheet.sheet_state == "visible":
                worksheet.reset_dimensions()  # some programs record too few
                worksheets[worksheet.title] = _lines(list(worksheet.iter_rows(values_only=True)))
    return {title: lines for title, lines in worksheets.items() if "".join(lines).strip(',"')}


def _lines(rows: list[tuple[Any, ...]]) -> list[str]:
    """A row ends at its last filled cell, so each is padded to the longest."""
    width, text = max(map(len, rows), default=0), io.StringIO()
    padded = ([*map(_as_text, row), *[""] * (width - len(row))] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells if any(cells) else [] for cells in padded)
    return text.getvalue().split("\n")


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return " ".join(value.splitlines())
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value)
