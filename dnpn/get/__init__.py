"""Read a stored result as a summary, a table or a graph."""

from ._network import edges, genes, graph, hubs, pairs, result

__all__ = ["edges", "genes", "graph", "hubs", "pairs", "result"]
