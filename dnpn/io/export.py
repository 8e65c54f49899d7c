"""Results for other programs: tables for spreadsheets, and networks for Cytoscape."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    import networkx as nx


def csv_text(frame: pd.DataFrame, separator: str = ",") -> str:
    """The table without its index. Text that a spreadsheet would run as a formula gets a `'`."""
    safe = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        safe[name] = [_never_a_formula(cell) for cell in frame[name]]
    return str(safe.to_csv(index=False, sep=separator, lineterminator="\n"))


def _never_a_formula(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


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
