"""`dnpn fit`: a thin layer over the library."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

from .. import get, tl
from .._checks import check_integer, check_share
from .._tables import csv_text
from ..data.genes import gene_names, select_genes
from ..tl._gene_sets import fitted_sets
from ._inputs import open_data, read_chosen_genes, read_gene_sets, read_weights
from ._outputs import SUFFIXES, Writer, check_outputs, rehearse, write_outputs
from ._stores import write_stored

_INPUTS = ("data", "samples", "genes", "gene_sets", "penalty_weights")
_SHOWN = 10


def fit(options: dict[str, Any]) -> None:
    """Take this command's own options out of `options`; the rest go to the fit."""

    def take(*names: str) -> dict[str, Any]:
        return {name: options.pop(name) for name in names if name in options}

    inputs = {name: Path(path) for name, path in take(*_INPUTS).items()}
    outputs = {name: Path(path) for name, path in take(*SUFFIXES).items()}
    test, level, degree = take("n_permutations", "n_candidates"), take("fdr"), take("min_degree")
    is_tested = options.pop("significance", False) or test or level
    for name, value in (test | degree).items():
        check_integer(name, value, least=1)
    check_share("--fdr", level.get("fdr", 1), up_to_one=True)
    _check_inputs(inputs, outputs, options)
    check_outputs(outputs, inputs.values())

    with open_data(inputs["data"], inputs.get("samples"), options["groupby"]) as adata:
        symbols, key = options.get("gene_symbols"), options.get("key_added", "dnpn")
        names = gene_names(adata, symbols)
        if "genes" in inputs:
            options["mask_var"] = read_chosen_genes(inputs["genes"], adata, names)
        if "penalty_weights" in inputs:
            options["penalty_weights"] = read_weights(inputs["penalty_weights"])
        gene_sets = read_gene_sets(inputs["gene_sets"], names) if "gene_sets" in inputs else None
        if gene_sets:
            gene_sets = fitted_sets(
                gene_sets, select_genes(adata, options.get("mask_var"), symbols)
            )
        if "out" in outputs:
            rehearse("out", outputs["out"], partial(write_stored, adata, with_matrices=False))

        tl.differential_network(adata, **options)
        if is_tested:
            tl.significance(adata, key=key, **test, **take("rng", "n_jobs"))
        tables = {"edges": get.edges(adata, key, **level)}
        if gene_sets:
            enrichment = tl.enrichment(adata, gene_sets, key=key, **level, **degree)
            tables["enrichment"] = enrichment.reset_index()

        writers: dict[str, Writer] = {  # the largest last, in case it fills the disk
            **{name: partial(_write_table, table) for name, table in tables.items()},
            "graphml": lambda path: _write_graphml(get.graph(adata, key, **level), path),
            "figure": partial(_write_figure, adata, key, level),
            "out": partial(write_stored, adata),
        }
        failure = write_outputs(
            {outputs[name]: writers[name] for name in writers if name in outputs}
        )
        unwritten = {name: table for name, table in tables.items() if name not in outputs}
        try:
            _print_result(repr(get.result(adata, key)), unwritten)
        finally:  # a closed pipe must not hide it
            if failure:
                raise OSError(failure)


def _print_result(summary: str, tables: dict[str, pd.DataFrame]) -> None:
    print(summary.replace("run dnpn.tl.significance(adata)", "add --significance"))
    for name, table in tables.items():
        if len(table):
            print(f"\n{table.head(_SHOWN).to_string(index=False, float_format='{:.3g}'.format)}")
            if len(table) > _SHOWN:
                print(f"... and {len(table) - _SHOWN:,} more; --{name} FILE writes them all.")


def _check_inputs(
    inputs: dict[str, Path], outputs: dict[str, Path], options: dict[str, Any]
) -> None:
    for path in inputs.values():
        if not path.exists():
            raise ValueError(f"{path} does not exist. Check its name and the current folder.")
    if "genes" in inputs and "mask_var" in options:
        raise ValueError("Give either --genes or --mask-var, not both.")
    if "enrichment" in outputs and "gene_sets" not in inputs:
        raise ValueError("--enrichment needs --gene-sets.")


def _write_table(table: pd.DataFrame, path: Path) -> None:
    path.write_text(csv_text(table, "\t" if path.suffix == ".tsv" else ","), encoding="utf-8")


def _write_graphml(graph: Any, path: Path) -> None:
    import networkx as nx

    for *_, values in graph.edges(data=True):
        for name in [name for name, value in values.items() if pd.isna(value)]:
            del values[name]  # Cytoscape cannot read "nan"
    nx.set_node_attributes(graph, dict(graph.degree), "degree")
    writer = nx.GraphMLWriter(graph, named_key_ids=True)
    # Cytoscape gives the graph's attributes to whichever node or edge comes before them.
    element = writer.xml.find("graph")
    element[:] = sorted(element, key=lambda child: child.tag != "data")
    with path.open("wb") as file:
        writer.dump(file)


def _write_figure(adata: AnnData, key: str, level: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    from .. import pl

    figure = Figure(figsize=(7, 7), layout="constrained")
    pl.network(adata, key, ax=figure.subplots(), **level)
    figure.savefig(path, dpi=200)
