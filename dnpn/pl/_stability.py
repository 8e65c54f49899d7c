"""The curve from which StARS chose the penalty."""

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from ..result.stored import load
from . import _style as style
from ._choice import Choice


def stability(adata: AnnData, key: str = "dnpn", *, ax: Axes | None = None) -> Axes:
    """Draw the curve from which StARS chose the penalty.

    The curve shows how much the networks of random subsamples disagree as the penalty falls. StARS
    selects the last penalty before it passes the threshold.

    Parameters
    ----------
    adata
        An object that `dnpn.tl.differential_network` has fitted without `lam` or `n_edges`.
    key
        The name of the result.
    ax
        The Axes to draw into. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes of the plot.
    """
    result = load(adata, key)
    if (stars := result.stars) is None:
        raise ValueError(
            "StARS did not run, since the fit was given its penalty. Run "
            "dnpn.tl.differential_network again without lam and n_edges."
        )
    ax = style.prepare(ax, 5.5, 3.8)
    start = 1.03 * stars.lambdas.max(initial=result.path.knots[0]) or 1.0
    lambdas, heights = np.r_[start, stars.lambdas, stars.end], np.r_[0, stars.instability]
    curve = ax.step(lambdas, np.r_[heights, heights[-1]], where="post", c=style.INK, lw=1.3)[0]
    threshold = ax.axhline(stars.threshold, color=style.GROUP, lw=1, ls=":")
    selected = ax.axvline(stars.selected, color=style.REFERENCE, lw=1, ls="--")
    keys: list[style.Key] = [
        (curve, f"{stars.n_subsamples} subsamples of {stars.share:.0%}"),
        (threshold, f"Threshold: {stars.threshold:.3g}"),
        (selected, f"StARS: {Choice.of(result, stars.selected).caption}"),
    ]
    if result.selected_lambda != stars.selected:
        kept = ax.axvline(result.selected_lambda, color=style.GREY, lw=1, ls="-.")
        keys.append((kept, f"Kept: {Choice.of(result).caption}"))
    ax.xaxis.set_inverted(True)
    title = "Selection by StARS" if stars.passed else "The paths end below the threshold of StARS"
    style.describe(ax, title, "Penalty", "Instability")
    style.legend(ax, keys)
    return ax
