"""Colours for the genes of a network, by their modules."""

from collections import Counter

from anndata import AnnData

from ..get import module_genes
from ..pl._choice import Choice, path_pairs
from ..pl._network import GeneLooks
from ..result.record import Record
from ..result.stored import is_modules
from ._frames import opening_rate

# Paul Tol's "muted" palette: about as many colours as a colour-blind reader can tell apart.
_COLOURS = (
    *("#117733", "#DDCC77", "#CC6677", "#332288", "#44AA99"),
    *("#AA4499", "#88CCEE", "#999933", "#882255"),
)


def module_keys(adata: AnnData) -> list[str]:
    """The names of the results of `dnpn.tl.modules` in `adata`, that of the default first."""
    keys = [key for key, stored in adata.uns.items() if is_modules(stored)]
    return sorted(keys, key=lambda key: key != "dnpn_modules")


def module_looks(adata: AnnData, key: str, result: Record) -> GeneLooks:
    """Each gene's module, and a colour for each module. A gene in several takes the first.

    The colours go to the modules with most genes in the explorer's first view, and then on the
    path. They do not change as the user explores. Any further modules are grey.
    """
    table = module_genes(adata, key).drop_duplicates("gene")
    modules = dict(zip(table["gene"], table["module"], strict=True))
    opening = Choice.of(result, fdr=opening_rate(result)).gene_pairs
    first, later = (
        Counter(modules.get(gene) for gene in set(gene_pairs.flat))
        for gene_pairs in (opening, path_pairs(result))
    )
    ranked = sorted(table["module"].unique(), key=lambda name: (-first[name], -later[name]))
    return GeneLooks(modules=modules, colours=dict(zip(ranked, _COLOURS, strict=False)))
