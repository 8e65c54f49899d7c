"""`dnpn fit`: a differential network, its tests, and their tables and figures."""

import shlex
from functools import partial
from typing import Any

import pandas as pd
from anndata import AnnData

from .. import get, tl
from .._core.validation import check_integer, check_share
from ..data.genes import select_genes
from ..io.export import write_graphml, write_table
from ..io.stores import write_stored
from ..result.stored import load
from ..result.summary import summarise
from ..tl._gene_sets import fitted_sets
from ._flags import DESIGN, GENES, GROUP, PREPARATION, TOP_GENES
from ._inputs import open_study, take_inputs
from ._outputs import Writer, rehearse_out, take_outputs, writing
from ._parser import take
from ._respell import as_arguments, as_flags
from ._show import checks_table, print_table, write_figure

# The counts that are checked before the fit, though only later steps use them.
_LEAST = {"n_permutations": 1, "n_candidates": 1, "n_hidden": 0, "min_degree": 1}
_PRINTED = "gene_a", "gene_b", "change", "delta", "corr_reference", "corr_group", "qvalue"


def fit(options: dict[str, Any]) -> None:
    modules_command = _modules_command(options)
    for name in _LEAST.keys() & options.keys():
        check_integer(name, options[name], least=_LEAST[name])
    check_share("--fdr", options.get("fdr", 1), up_to_one=True)
    test = take(options, "n_permutations", "n_candidates", "n_hidden", "batch_replicates")
    level, degree = take(options, "fdr"), take(options, "min_degree")
    inputs = take_inputs(options)
    outputs = take_outputs(options, inputs.values())
    if "enrichment" in outputs and "gene_sets" not in inputs:
        raise ValueError("--enrichment needs --gene-sets.")
    needs_tests = test or level or outputs.keys() & {"gene_table", "pair_table"}
    is_tested = options.pop("significance", False) or needs_tests
    key = options.get("key_added", "dnpn")

    with open_study(inputs, options) as adata:
        if gene_sets := options.pop("gene_sets", None):
            genes = select_genes(adata, options.get("mask_var"), options.get("gene_symbols"))
            gene_sets = fitted_sets(gene_sets, genes)
        rehearse_out(adata, outputs)

        tl.differential_network(adata, **options)
        threads = take(options, "n_jobs")
        if is_tested:
            tl.significance(adata, key=key, **test, **take(options, "rng"), **threads)
        if outputs.keys() & {"networks", "networks_figure"}:
            tl.condition_networks(adata, key=key, **threads)
        tables = {"edges": get.edges(adata, key, **level)}
        if gene_sets:
            enrichment = tl.enrichment(adata, gene_sets, key=key, **level, **degree)
            tables["enrichment"] = enrichment.reset_index()

        with writing(outputs, _writers(adata, key, level, tables)):
            print(summarise(load(adata, key), respell=as_flags, modules_call=modules_command))
            if "edges" not in outputs:
                print_table(_printed_edges(tables["edges"]), "edges")
            if gene_sets and "enrichment" not in outputs:
                print_table(tables["enrichment"], "enrichment")


def _writers(
    adata: AnnData, key: str, level: dict[str, Any], tables: dict[str, pd.DataFrame]
) -> dict[str, Writer]:
    """How each output is written. The largest comes last, in case it fills the disk."""
    return {
        **{name: partial(write_table, table) for name, table in tables.items()},
        "gene_table": lambda path: write_table(get.genes(adata, key, **level).reset_index(), path),
        "pair_table": lambda path: write_table(get.pairs(adata, key, **level), path),
        "checks": lambda path: write_table(checks_table(adata, key), path),
        "networks": lambda path: write_table(get.condition_networks(adata, key), path),
        "graphml": lambda path: write_graphml(get.graph(adata, key, **level), path),
        "figure": partial(write_figure, "network", adata, key=key, **level),
        "networks_figure": partial(write_figure, "condition_networks", adata, key=key),
        "out": partial(write_stored, adata),
    }


def _printed_edges(edges: pd.DataFrame) -> pd.DataFrame:
    """The columns that fit a terminal, without those that only the tests would fill."""
    if "qvalue" in edges:
        return edges[list(_PRINTED)]
    return edges.drop(columns=["partial_reference", "partial_group", "change"])


def _modules_command(options: dict[str, Any]) -> str:
    """What the summary suggests for a broad difference: modules of the same rows and genes."""
    flags = as_arguments(options, [*DESIGN, GROUP, *GENES, TOP_GENES, *PREPARATION])
    return f"dnpn modules {shlex.quote(options['data'])} {flags} --figure modules.png"
