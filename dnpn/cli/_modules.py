"""`dnpn modules`: modules, their tests, and their tables and figure."""

from functools import partial
from typing import Any

from anndata import AnnData

from .. import get, tl
from .._core.validation import check_share
from ..io.export import write_table
from ..io.stores import write_stored
from ..result.stored import load_modules
from ..result.summary import summarise_modules
from ._inputs import open_study, take_inputs
from ._outputs import Writer, rehearse_out, take_outputs, writing
from ._parser import take
from ._respell import as_flags
from ._show import checks_table, write_figure


def modules(options: dict[str, Any]) -> None:
    check_share("--fdr", options.get("fdr", 1), up_to_one=True)
    level, key = take(options, "fdr"), options.get("key_added", "dnpn_modules")
    inputs = take_inputs(options)
    outputs = take_outputs(options, inputs.values())
    with open_study(inputs, options) as adata:
        rehearse_out(adata, outputs)
        tl.modules(adata, **options)
        with writing(outputs, _writers(adata, key, level)):
            print(summarise_modules(load_modules(adata, key), respell=as_flags))
            if not outputs:
                print("\nAdd --figure modules.png for a picture, or --table modules.csv for all.")


def _writers(adata: AnnData, key: str, level: dict[str, Any]) -> dict[str, Writer]:
    """How each output is written. The largest comes last, in case it fills the disk."""
    reported, genes = get.modules(adata, key, **level), get.module_genes(adata, key)
    pairs = get.module_pairs(adata, key, **level)
    mentioned = {*reported["module"], *pairs["module_a"], *pairs["module_b"]}
    scores: Any = adata.obsm[key]
    return {
        "table": partial(write_table, reported),
        "pair_table": partial(write_table, pairs),
        "gene_table": partial(write_table, genes[genes["module"].isin(mentioned)]),
        "scores": lambda path: write_table(scores.reset_index(names="row"), path),
        "checks": lambda path: write_table(checks_table(adata, key), path),
        "figure": partial(write_figure, "modules", adata, key=key, **level),
        "out": partial(write_stored, adata),
    }
