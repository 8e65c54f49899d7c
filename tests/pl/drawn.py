"""Data for the plots, and ways to read back what was drawn."""

import itertools
from pathlib import Path

import anndata
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.text import Text
from scipy import stats

import dnpn

BLUE, ORANGE = "#0072b2", "#d55e00"
CHANGE_HEXES = {
    "gained": ORANGE,
    "stronger": "#e69f00",
    "lost": BLUE,
    "weaker": "#56b4e9",
    "reversed": "#661155",
    "": "#999999",
}
ODD_GENES = ["<b>bold</b>", r"$\oops{$", "_under", "=1+1", "a&amp;b", '"><img src=x>']
ODD_CONDITIONS = {"control": "_<i>$a^$", "case": r"$\no$ & <u>"}


def fitted(adata, reference="control", **arguments):
    arguments = {"batch_key": "source", "max_edges": 60} | arguments
    dnpn.tl.differential_network(adata, "condition", reference=reference, **arguments)
    return adata


def simulated():
    return dnpn.datasets.simulate(20, 200, n_changes=8)


def well_expressed(n_rows, **arguments):
    """Simulated counts, without the genes that are too weak to be fitted."""
    adata = dnpn.datasets.simulate_counts(20, n_rows, n_changes=3, **arguments)
    return adata[:, adata.to_df().mean() > 1].copy()


def oddly_named():
    """Every gene, condition and source has a name that looks like markup."""
    adata = dnpn.datasets.simulate(len(ODD_GENES), 200, n_sources=2, n_changes=4)
    adata.var_names = ODD_GENES
    adata.obs["condition"] = adata.obs["condition"].map(ODD_CONDITIONS)
    adata.obs["source"] = adata.obs["source"].map({"source_1": "_one", "source_2": r"$\two$"})
    fitted(adata, ODD_CONDITIONS["control"])
    dnpn.tl.significance(adata, n_permutations=9)
    return adata


def of_format_1(name):
    """A result that dnpn 0.1 fitted and tested."""
    return anndata.read_h5ad(Path(__file__).parents[1] / "fixtures" / f"format_1{name}.h5ad")


def by_gid(ax, gid):
    (artist,) = (child for child in ax.get_children() if child.get_gid() == gid)
    return artist


def hexes(colours):
    return [to_hex(colour) for colour in colours]


def sign_hexes(delta):
    return [BLUE if value > 0 else ORANGE for value in delta]


def labels(ticks):
    return [tick.get_text() for tick in ticks]


def edge_names(table):
    return [f"{a} \N{EN DASH} {b}" for a, b in zip(table.gene_a, table.gene_b, strict=True)]


def written(figure):
    """Each text that a drawing of the figure puts down, and its box in pixels."""
    boxes, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes[text] = Text.get_window_extent(text, renderer)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        figure.draw_without_rendering()
    return [(text.get_text(), box) for text, box in boxes.items()]


def words(ax):
    return "\n".join(text for text, _ in written(ax.figure))


def faults(figure):
    """The texts that are cut off, and the pairs of texts that overlap."""
    texts = [(text, box.padded(-0.5)) for text, box in written(figure)]
    cut = [text for text, box in texts if figure.bbox.count_contains(box.corners()) < 4]
    pairs = itertools.combinations(texts, 2)
    return cut + [(a, b) for (a, first), (b, second) in pairs if first.overlaps(second)]


def drawn_edges(ax):
    """The two gene names at the ends of each of a network's lines, read from the labels."""
    points = by_gid(ax, "genes").get_offsets()
    names = {tuple(point): text.get_text() for point, text in zip(points, ax.texts, strict=True)}
    return [[names[tuple(end)] for end in ends] for ends in by_gid(ax, "edges").get_segments()]


def latent(x, y):
    return np.sin(np.pi / 2 * stats.kendalltau(x, y).statistic)
