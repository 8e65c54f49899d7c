"""The rewired genes, and the correlations that make them so."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy.cluster import hierarchy

from .._core.messages import counted
from ..inference.pvalues import DEFAULT_FDR
from ..result.record import Record
from ..result.reopen import reopen
from ..result.stored import load
from . import _style as style
from ._choice import adjustment, check_fitted, leading, shown_part
from ._ranking import ranking

# Neither blue nor orange, which stand for the conditions.
_COLOURS = colormaps["PRGn"].with_extremes(bad=style.PALE)


def genes(
    adata: AnnData,
    key: str = "dnpn",
    *,
    fdr: float | None = None,
    max_rows: int = 25,
    ax: Axes | None = None,
) -> Axes:
    """Draw the genes whose correlations differ most, with their scores and q-values.

    Parameters
    ----------
    adata
        An object that `dnpn.tl.significance` has tested.
    key
        The name of the result.
    fdr
        Draw only the genes with at most this q-value. By default, genes need not be significant.
    max_rows
        Draw at most this many genes, the strongest.
    ax
        The Axes to draw into. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes of the plot.
    """
    result = load(adata, key)
    table, level = result.gene_table(fdr).dropna(), fdr or DEFAULT_FDR
    shown = table.iloc[leading(np.arange(len(table)), max_rows)]
    n_tested = result.gene_table(None)["qvalue"].count()
    title = (
        f"{result.group} against {result.reference}\n"
        f"{(table['qvalue'] <= level).sum():,} of {counted(n_tested, 'gene')} rewired at "
        f"q ≤ {level:g}{shown_part(len(shown), len(table))}"
    )
    return ranking(ax, shown, list(shown.index), title, level)


def correlations(
    adata: AnnData,
    key: str = "dnpn",
    *,
    genes: Iterable[str] | None = None,
    max_rows: int = 20,
    ax: Axes | None = None,
) -> Axes:
    """Draw each condition's correlations among some genes, with a dot on the pairs that differ.

    They are the correlations of `dnpn.get.pairs`: batches are balanced, and covariates are taken
    out.

    Parameters
    ----------
    adata
        An object that `dnpn.tl.differential_network` has fitted. Its data must be unchanged.
    key
        The name of the result.
    genes
        The fitted genes to draw, in this order. By default the first of `dnpn.get.genes`, with
        similar genes close together; that needs `dnpn.tl.significance`.
    max_rows
        How many genes to take if `genes` is not given.
    ax
        The Axes to draw into. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes of the plot. Its `child_axes` are the reference's panel and the group's.
    """
    result = load(adata, key)
    names = _chosen(result, genes, max_rows)
    with reopen(adata, result, list(names), pooling="balanced") as estimator:
        (pair,) = estimator.sums([estimator.all_rows])
        both = np.array([estimator.correlation(sums) for sums in pair])
    if genes is None:
        profiles = np.nan_to_num(np.hstack(list(both)))
        order = hierarchy.leaves_list(hierarchy.linkage(profiles, "average", optimal_ordering=True))
        names, both = names[order], both[:, order][:, :, order]
    both[:, np.eye(len(names), dtype=bool)] = np.nan
    limit = np.ceil(10 * np.abs(np.nan_to_num(both)).max(initial=0.1)) / 10

    side, margin = max(2.4, 0.14 * len(names)), style.inches_for(names)
    ax = style.prepare(ax, 2.05 * side + margin + 1.1, side + margin + 1.2)
    ax.set_axis_off()
    ax.set_box_aspect(0.485)
    ax.apply_aspect()
    differing = _differing(result, names)
    for k, condition in enumerate((result.reference, result.group)):
        panel = style.tidy(ax.inset_axes((0.515 * k, 0, 0.485, 1)))
        image = panel.imshow(both[k], _COLOURS, vmin=-limit, vmax=limit, interpolation="none")
        size = style.name_square(panel, list(names))
        if differing is not None:
            x, y = differing
            panel.scatter(x, y, size**2 / 5, style.INK, ec="white", lw=0.4, gid="differing")
        style.title_panel(panel, condition, colour=style.CONDITION_COLOURS[k])
        panel.tick_params(left=not k, labelleft=not k)
    style.colour_bar(panel, image, "Correlation")

    title = f"The {len(names):,} leading genes" if genes is None else counted(len(names), "gene")
    ax.set_title(title + adjustment(result), fontsize=style.LARGE, y=1, pad=22, **style.PLAIN)
    if differing is not None:
        dot = style.point_key(f"The correlations differ, q ≤ {DEFAULT_FDR:g}", ".")
        style.legend(ax, [dot], drop=12 + 72 * margin * size / style.SMALL)
    return ax


def _chosen(result: Record, genes: Iterable[str] | None, max_rows: int) -> pd.Index:
    """The genes that the user gave, checked, or else the most rewired ones."""
    if genes is None:
        genes = leading(result.gene_table(None).index.to_numpy(), max_rows, least=2)
    given = [genes] if isinstance(genes, str) or not isinstance(genes, Iterable) else list(genes)
    check_fitted(result, given)
    if len(names := pd.Index(given, dtype=object).unique()) < 2:
        raise ValueError("genes must be a list of at least two different genes.")
    return names


def _differing(result: Record, names: pd.Index) -> np.ndarray | None:
    """2 x cells: where the significant pairs lie, in both halves. None if pairs were not tested."""
    if not (result.significance and result.significance.pairs):
        return None
    pairs = result.pair_table(DEFAULT_FDR)
    cells = np.array([names.get_indexer(pairs[end]) for end in ("gene_a", "gene_b")])
    cells = cells[:, (cells >= 0).all(axis=0)]
    return np.hstack([cells, cells[::-1]])
