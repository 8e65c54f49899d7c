"""`dnpn scan`: a table of tests over gene sets, groups and kinds of rows."""

from functools import partial
from typing import Any

import pandas as pd

from .. import tl
from .._core.messages import counted
from ..inference.pvalues import DEFAULT_FDR
from ..io.export import write_table
from ._inputs import open_study, take_inputs
from ._outputs import Writer, take_outputs, writing
from ._respell import as_flags
from ._show import print_table, write_figure

_MOST_NOTES = 5  # reasons for untested rows that are printed; the table has all


def scan(options: dict[str, Any]) -> None:
    inputs = take_inputs(options)
    outputs = take_outputs(options, inputs.values())
    with open_study(inputs, options) as adata:
        table = tl.scan(adata, **options)
    table["note"] = table["note"].map(as_flags)

    writers: dict[str, Writer] = {
        "table": partial(write_table, table),
        "figure": partial(write_figure, "scan", table),
    }
    with writing(outputs, writers):
        _print_result(table, options["reference"])
        if "table" not in outputs:
            print_table(table.dropna(subset="score").drop(columns="note"), "table")


def _print_result(table: pd.DataFrame, reference: str) -> None:
    n_found, is_tested = (table["qvalue"] <= DEFAULT_FDR).sum(), table["qvalue"].notna()
    tests = counted(is_tested.sum(), "test")
    print(
        f"Scan against {reference}: a difference in {n_found:,} of {tests}, at q <= {DEFAULT_FDR}."
    )
    for note, count in table["note"][~is_tested].value_counts().head(_MOST_NOTES).items():
        print(f"{count:,} not tested: {note}")
