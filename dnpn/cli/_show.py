"""Results as tables, graphs and figures."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..io.csv_export import csv_text

_SHOWN = 10


def print_table(table: pd.DataFrame, flag: str) -> None:
    if len(table):
        print(f"\n{table.head(_SHOWN).to_string(index=False, float_format='{:.3g}'.format)}")
    if len(table) > _SHOWN:
        print(f"... and {len(table) - _SHOWN:,} more; --{flag} FILE writes them all.")


def write_table(table: pd.DataFrame, path: Path) -> None:
    path.write_text(csv_text(table, "\t" if path.suffix == ".tsv" else ","), encoding="utf-8")


def write_graphml(graph: Any, path: Path) -> None:
    import networkx as nx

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


def write_figure(plot: str, result: Any, path: Path, **options: Any) -> None:
    """Draw with this function of `dnpn.pl`, which is slow to import."""
    from matplotlib.figure import Figure

    from .. import pl

    figure = Figure(figsize=(7, 7), layout="constrained")
    getattr(pl, plot)(result, ax=figure.subplots(), **options)
    figure.savefig(path, dpi=200)
