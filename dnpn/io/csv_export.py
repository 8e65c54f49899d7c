"""Tables as text for spreadsheets."""

from pathlib import Path
from typing import Any

import pandas as pd


def csv_text(frame: pd.DataFrame, separator: str = ",") -> str:
    """The table without its index. Text that a spreadsheet would run as a formula gets a `'`."""
    safe = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        safe[name] = [_never_a_formula(cell) for cell in frame[name]]
    return str(safe.to_csv(index=False, sep=separator, lineterminator="\n"))


def write_table(table: pd.DataFrame, path: Path) -> None:
    """With tabs if the name ends in .tsv, and otherwise with commas."""
    path.write_text(csv_text(table, "\t" if path.suffix == ".tsv" else ","), encoding="utf-8")


def _never_a_formula(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
