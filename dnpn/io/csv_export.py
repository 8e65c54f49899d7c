"""Tables as text for spreadsheets."""

import pandas as pd


def csv_text(frame: pd.DataFrame, separator: str = ",") -> str:
    """The table without its index. Text that a spreadsheet would run as a formula gets a `'`."""
    safe = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        safe[name] = ["'" * text.lstrip().startswith(tuple("=+-@")) + text for text in frame[name]]
    return str(safe.to_csv(index=False, sep=separator, lineterminator="\n"))
