"""`dnpn fit`: a thin layer over the library."""

from functools import partial
from typing import Any

from .. import get, tl
from .._core.validation import check_integer, check_share
from ..data.genes import select_genes
from ..io.stores import write_stored
from ..tl._gene_sets import fitted_sets
from ._inputs import open_data, read_gene_files, take_inputs
from ._outputs import Writer, rehearse, take_outputs, writing
from ._show import print_table, write_figure, write_graphml, write_table


def fit(options: dict[str, Any]) -> None:
    """Take this command's own options out of `options`; the rest go to the fit."""

    def take(*names: str) -> dict[str, Any]:
        return {name: options.pop(name) for name in names if name in options}

    test, level, degree = take("n_permutations", "n_candidates"), take("fdr"), take("min_degree")
    for name, value in (test | degree).items():
        check_integer(name, value, least=1)
    check_share("--fdr", level.get("fdr", 1), up_to_one=True)
    test |= take("batch_replicates")
    inputs = take_inputs(options)
    outputs = take_outputs(options, inputs.values())
    if "enrichment" in outputs and "gene_sets" not in inputs:
        raise ValueError("--enrichment needs --gene-sets.")
    is_tested = take("significance") or test or level or {"gene_table", "pair_table"} & {*outputs}

    with open_data(inputs["data"], inputs.get("samples"), options["groupby"]) as adata:
        options |= read_gene_files(inputs, adata, options)
        key = options.get("key_added", "dnpn")
        if gene_sets := options.pop("gene_sets", None):
            genes = select_genes(adata, options.get("mask_var"), options.get("gene_symbols"))
            gene_sets = fitted_sets(gene_sets, genes)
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
            **{name: partial(write_table, table) for name, table in tables.items()},
            "gene_table": lambda path: write_table(
                get.genes(adata, key, **level).reset_index(), path
            ),
            "pair_table": lambda path: write_table(get.pairs(adata, key, **level), path),
            "graphml": lambda path: write_graphml(get.graph(adata, key, **level), path),
            "figure": partial(write_figure, "network", adata, key=key, **level),
            "out": partial(write_stored, adata),
        }
        with writing(outputs, writers):
            summary = repr(get.result(adata, key))
            summary = summary.replace("run dnpn.tl.significance(adata)", "add --significance")
            print(summary.replace("batch_replicates=False", "--no-batch-replicates"))
            for name, table in tables.items():
                if name not in outputs:
                    print_table(table, name)
