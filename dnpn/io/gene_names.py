"""Gives every gene a name of its own, so that a blank or repeated symbol costs no row."""

import re
import warnings
from collections.abc import Sequence

import pandas as pd
from anndata.utils import make_index_unique

from .._core.messages import counted, listing, warn

_DATE = re.compile(r"(?i)\d{1,2}-(Feb|Mar|Apr|Sep|Oct|Nov|Dec)(-\d+)?|\d{4}-\d\d-\d\d")


def distinct_names(names: Sequence[str], owner: str, ids: Sequence[str] = ()) -> pd.Index:
    """The names, with each change reported.

    A gene without a name takes its entry of `ids`, or else "unnamed". Repeats of a name get "-1",
    "-2" and so on, as in scanpy.
    """
    blank = [k for k, name in enumerate(names) if not name]
    filled = [name or (ids[k] if ids else "") or "unnamed" for k, name in enumerate(names)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Suffix used")  # it skips suffixes that are taken
        distinct = make_index_unique(pd.Index(filled, dtype=object)).astype(object)

    if blank:
        genes = counted(len(blank), "gene")
        warn(f"{owner}: kept {genes} without a name, as {listing(distinct[blank], 4)}.")
    if renamed := [new for old, new in zip(names, distinct, strict=True) if old and old != new]:
        genes = counted(len(renamed), "gene")
        warn(f"{owner}: kept {genes} with a repeated name, as {listing(renamed, 4)}.")
    if dates := list(dict.fromkeys(filter(_DATE.fullmatch, names))):
        warn(
            f"{owner} has dates for gene names: {listing(dates, 4)}. A spreadsheet makes them of "
            "symbols such as MARCH1 and SEPT2. They were kept as they are."
        )
    return distinct
