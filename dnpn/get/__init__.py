"""Read a stored result as a summary, a table or a graph."""

from ._modules import module_genes, module_pairs, modules
from ._network import condition_networks, edges, genes, pairs
from ._results import checks, graph, hubs, result

__all__ = [
    "checks",
    "condition_networks",
    "edges",
    "genes",
    "graph",
    "hubs",
    "module_genes",
    "module_pairs",
    "modules",
    "pairs",
    "result",
]
