"""The flags that prepare the data: the choice of rows, and the remedies of `dnpn.pp`."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData

from .. import pp
from .._core.messages import counted, listing, warn
from ..data.design import obs_column
from ..data.genes import gene_names
from ..io.annotation import annotate_genes
from ..io.gene_names import distinct_names
from ..io.stores import load_rows
from ._flags import PREPARATION
from ._parser import take


def prepare(adata: AnnData, options: dict[str, Any], annotation: Path | None) -> AnnData:
    """Take these flags out of `options` and follow them. A new layer or column joins `options`."""
    steps = take(options, *(flag.name for flag in PREPARATION))
    if "blocks" in steps and options.get("sample_key"):
        raise ValueError("Give either --blocks or --sample-key, not both.")
    if options.get("use_raw") and {"log_ratios", "drop_failed_rows"} & {*steps}:
        raise ValueError("--log-ratios and --drop-failed-rows read X or --layer, not --use-raw.")
    sources = [options[name] for name in ("groupby", "batch_key") if options.get(name)]
    layer = options.get("layer")

    if annotation is not None:
        annotate_genes(adata, annotation)
    if "rename_duplicates" in steps:
        _rename_duplicates(adata, options.get("gene_symbols"))
    is_chosen = _labelled(adata, steps.get("where", [])) & ~_named(adata, steps.get("exclude", []))
    adata = load_rows(adata, is_chosen)
    if "drop_failed_rows" in steps:
        is_failed = pp.failed_rows(adata, by=sources, layer=layer).to_numpy()
        names = adata.obs_names[is_failed]
        warn(f"Left out {counted(len(names), 'failed row')}: {listing(names)}.")
        adata = load_rows(adata, ~is_failed)
    if "log_ratios" in steps:
        is_logged = steps["log_ratios"] == "logged"
        options["layer"] = _unused("log_ratios", adata.layers)
        adata.layers[options["layer"]] = pp.log_ratios(adata, layer=layer, logged=is_logged)
    if "blocks" in steps:
        position = None if steps["blocks"] is True else steps["blocks"]
        options["sample_key"] = _unused("block", adata.obs.columns)
        adata.obs[options["sample_key"]] = pp.blocks(adata, by=sources, position=position)
    return adata


def _rename_duplicates(adata: AnnData, gene_symbols: str | None) -> None:
    names = distinct_names(list(gene_names(adata, gene_symbols)), "The data")
    if gene_symbols is not None:
        adata.var[gene_symbols] = names.to_numpy()
        return
    if adata.raw is not None:
        adata.raw.var.index = distinct_names(list(gene_names(adata.raw)), "Its raw")
    adata.var_names = names


def _labelled(adata: AnnData, conditions: list[str]) -> np.ndarray:
    """The rows that have, in each column of `--where`, one of the labels given for it."""
    wanted = defaultdict(list)
    for condition in conditions:
        column, equals, label = condition.partition("=")
        if not equals:
            raise ValueError(f"--where takes COLUMN=LABEL, such as cell_type=B, not {condition!r}.")
        wanted[column].append(label)

    is_chosen = np.ones(adata.n_obs, bool)
    for column, labels in wanted.items():
        values = obs_column(adata, "where", column).to_numpy(object)
        # Whole numbers become floats in a column with gaps.
        own = [f"{x:.0f}" if isinstance(x, float) and x.is_integer() else str(x) for x in values]
        if absent := sorted(set(labels) - set(own)):
            raise ValueError(
                f"--where: {listing(absent)} labels no row of obs[{column!r}], whose labels are: "
                f"{listing(dict.fromkeys(own), 20)}."
            )
        is_chosen &= np.isin(own, labels)
    if not is_chosen.any():
        raise ValueError(f"--where: no row has all of {listing(conditions)}.")
    return is_chosen


def _named(adata: AnnData, names: list[str]) -> np.ndarray:
    if absent := [name for name in names if name not in adata.obs_names]:
        raise ValueError(
            f"--exclude: no row is named {listing(absent)}. The rows are named "
            f"{listing(adata.obs_names, 3)}."
        )
    return np.asarray(adata.obs_names.isin(names))


def _unused(name: str, taken: Any) -> str:
    """A name that replaces nothing of the user's."""
    return _unused(f"{name}_", taken) if name in taken else name
