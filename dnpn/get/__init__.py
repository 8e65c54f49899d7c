"""Read a stored result as a summary, a table or a graph."""

from ._effects import effects, preservation, profiles
from ._results import checks, graph, hubs, result
from ._tables import (
    axes,
    condition_networks,
    edges,
    genes,
    module_genes,
    module_pairs,
    modules,
    pairs,
)

__all__ = [
    "axes",
    "checks",
    "condition_networks",
    "edges",
    "effects",
    "genes",
    "graph",
    "hubs",
    "module_genes",
    "module_pairs",
    "modules",
    "pairs",
    "preservation",
    "profiles",
    "result",
]
