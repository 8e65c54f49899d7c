"""`dnpn replicate`: the findings in a stored result, tested in a second cohort."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

from .. import tl
from .._core.messages import counted, listing
from ..data.settings import Settings
from ..io.export import write_table
from ..io.reading import open_data, open_result
from ..result.stored import FIT, MODULES, load_any, stored_keys
from ._inputs import take_inputs
from ._outputs import Writer, take_outputs, writing
from ._prepare import prepare
from ._respell import as_flags
from ._show import print_table, write_figure

_DEFAULT_KEYS = "dnpn", "dnpn_modules"
_MAY_BE_NONE = "batch_key", "sample_key", "covariates", "layer", "gene_symbols", "depth_key"


def replicate(options: dict[str, Any]) -> None:
    inputs = take_inputs(options)
    outputs = take_outputs(options, inputs.values())
    options |= {name: None for name in _MAY_BE_NONE if options.get(name) in ("none", ["none"])}
    with open_result(inputs["result"]) as adata:
        keys = [options.pop("key")] if "key" in options else _find_keys(adata, inputs["result"])
        first = load_any(adata, keys[0], [FIT, MODULES]).settings
        groupby = options.get("groupby", first.groupby)
        with open_data(inputs["data"], inputs.get("samples"), groupby) as whole:
            other = _prepare_like(first, whole, options, inputs.get("annotation"))
            tables = [tl.replicate(adata, other, key=key, **options) for key in keys]
    table = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)

    writers: dict[str, Writer] = {
        "table": partial(write_table, table.assign(note=table["note"].map(as_flags))),
        "figure": partial(write_figure, "replication", table),
    }
    with writing(outputs, writers):
        _print_result(table, inputs["data"])
        if "table" not in outputs:
            print_table(table.dropna(subset="pvalue").drop(columns="note"), "table")


def _find_keys(adata: AnnData, path: Path) -> list[str]:
    results = stored_keys(adata, [FIT, MODULES])
    if len(results) == 1:
        return results
    if keys := [key for key in _DEFAULT_KEYS if key in results]:
        return keys
    if results:
        raise ValueError(f"Say with --key which result of {path} to test: {listing(results)}.")
    raise ValueError(f"{path} holds no result. Write one with --out, in dnpn fit or dnpn modules.")


def _prepare_like(
    first: Settings, other: AnnData, options: dict[str, Any], annotation: Path | None
) -> AnnData:
    """Prepare the second cohort, with the first one's columns wherever the flags give none."""
    inherited = {
        name: getattr(first, name)
        for name in ("groupby", "batch_key", "gene_symbols", "layer", "use_raw")
        if name not in options
    }
    if inherited.get("layer") not in other.layers:  # the first cohort's --log-ratios made it
        inherited.pop("layer", None)
    options |= inherited
    other = prepare(other, options, annotation)
    for name, value in inherited.items():  # each result has its own
        if options[name] == value:
            del options[name]
    return other


def _print_result(table: pd.DataFrame, cohort: Path) -> None:
    if table.empty:
        print("The first cohort has no significant finding, so there is nothing to replicate.")
        return
    print(f"Findings that replicate in {cohort}:")
    for kind, findings in table.groupby("kind", sort=False):
        n_tested, n_found = findings["pvalue"].notna().sum(), findings["replicates"].sum()
        tested = counted(n_tested, str(kind).replace("_", " "))
        untested = f" ({len(findings) - n_tested:,} more could not be tested)"
        print(f"  {n_found:,} of {tested}{untested if n_tested < len(findings) else ''}")
