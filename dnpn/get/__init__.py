"""Read a stored result as a summary, a table or a graph."""

from ._checks import checks
from ._modules import module_genes, module_pairs, modules
from ._network import condition_networks, edges, genes, graph, hubs, pairs, result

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
