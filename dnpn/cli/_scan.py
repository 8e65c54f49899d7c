"""`dnpn scan`: a thin layer over the library."""

from functools import partial
from typing import Any

import pandas as pd

from .. import tl
from .._core.messages import counted
from ..inference.pvalues import DEFAULT_FDR
from ._inputs import open_data, read_gene_files, take_inputs
from ._outputs import Writer, take_outputs, writing
from ._parser import as_flags
from ._show import print_table, write_figure, write_table

_MOST_NOTES = 5


def scan(options: dict[str, Any]) -> None:
    """Take this command's own options out of `options`; the rest go to the scan."""
    inputs = take_inputs(options)
    outputs = take_outputs(options, inputs.values())
    with open_data(inputs["data"], inputs.get("samples"), options["groupby"]) as adata:
        table = tl.scan(adata, **options, **read_gene_files(inputs, adata, options))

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
        print(as_flags(f"{count:,} not tested: {note}"))
