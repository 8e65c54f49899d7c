"""A network as GraphML, in the form that Cytoscape reads."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    import networkx as nx


def write_graphml(graph: "nx.Graph", path: Path) -> None:
    """Write the graph with its edges' attributes, and with each node's degree."""
    import networkx as nx  # slow to import

    graph = graph.copy()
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
