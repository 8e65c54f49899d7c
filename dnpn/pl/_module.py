"""One module: the correlations of its leading genes, in the two conditions side by side."""

from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.axes import Axes

from .._core.validation import check_integer
from ..inference.pvalues import DEFAULT_FDR
from ..modules.statistics import N_SHOWN
from ..result.stored import load_modules
from . import _style as style

_UNIT = 0.15  # inches, for each gene


def module(
    adata: AnnData,
    module: str,
    *,
    key: str = "dnpn_modules",
    n_genes: int = 20,
    ax: Axes | None = None,
) -> Axes:
    """Draw the correlations among one module's leading genes, in each condition.

    Genes are in the order of their weights, so those that fall when the module rises come last.
    Everything is read from the result: the expression values are not needed.

    Parameters
    ----------
    adata
        An object on which `dnpn.tl.modules` has run.
    module
        The module's name, as in `dnpn.get.modules`.
    key
        The name of the result.
    n_genes
        Draw at most this many genes, from 2 to 30.
    ax
        The Axes to draw into. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes of the plot.
    """
    record = load_modules(adata, key)
    position = record.position(module)
    check_integer("n_genes", n_genes, least=2)
    if n_genes > N_SHOWN:
        raise ValueError(
            f"n_genes must be at most {N_SHOWN}, not {n_genes}: a result keeps the correlations of "
            "no more. dnpn.get.module_genes lists every gene."
        )
    own, row = record.findings.modules[position], record.module_table().loc[position]
    order = np.argsort(-own.weights[:n_genes], kind="stable")
    names, n = [style.shortened(name, 24) for name in record.genes[own.genes[order]]], len(order)
    matrices = record.findings.correlations[position][:, order][:, :, order].astype(float)
    matrices[:, np.arange(n), np.arange(n)] = np.nan
    side, margin = max(2.0, _UNIT * n), style.inches_for(names)
    ax = style.prepare(ax, 2 * side + margin + 1.4, side + margin + 1.3)

    # Single cells have correlations of about 0.2, which a scale up to 1 would hide.
    limit = max(np.ceil(10 * np.nanmax(np.abs(matrices))) / 10, 0.1)
    colours = colormaps["PRGn"].with_extremes(bad=style.PALE)
    starts = 0, 1.06 * n
    for matrix, start, gid in zip(matrices, starts, ("reference", "group"), strict=True):
        extent = start - 0.5, start + n - 0.5, n - 0.5, -0.5
        image = ax.imshow(matrix, colours, vmin=-limit, vmax=limit, extent=extent, gid=gid)
        image.set_interpolation("none")
    ax.set_xlim(-0.5, starts[1] + n - 0.5)
    ax.apply_aspect()
    size = style.name_rows(ax, names)
    columns = np.add.outer(starts, np.arange(n)).ravel()
    ax.set_xticks(columns, 2 * names, rotation=90, fontsize=size, **style.PLAIN)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    style.colour_bar(ax, image, "Correlation")

    strengths = row["strength_reference"], row["strength_group"]
    for start, name, strength, colour in zip(
        starts, record.settings.conditions, strengths, style.CONDITION_COLOURS, strict=True
    ):
        look: dict[str, Any] = {
            "textcoords": "offset points",
            "ha": "center",
            "fontsize": style.MEDIUM,
        }
        text, place = f"{name}: strength {strength:.2f}", (start + (n - 1) / 2, -0.5)
        ax.annotate(text, place, (0, 5), color=colour, annotation_clip=False, **look, **style.PLAIN)
    genes = f"{n} genes" if n == len(own) else f"the leading {n} of {len(own):,} genes"
    is_changed = row["qvalue"] <= DEFAULT_FDR
    change = f"{row['change']} in {record.group}" if is_changed else "no significant change"
    title = f"{style.shortened(module)}\n{genes}; {change}, q = {row['qvalue']:.2g}"
    ax.set_title(title, fontsize=style.LARGE, pad=20, **style.PLAIN)
    return ax
