"""The dots and lines of a network. The still plot and the explorer both draw these."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ._choice import Choice

FAINT = 0.45  # the opacity of an edge that is not significant
FAINT_LABEL = "not significant"
OUTLINE = 1.2  # points that the outline of a significant edge adds to its width
GLOW = 4.0  # points that the highlight adds
DASHES = 1.6, 0.9  # dash and gap, in line widths: short, so that a short edge has several
_NAME_SPACING = 35  # points; genes that are this far apart on average can all be named


@dataclass(frozen=True)
class Marks:
    """A network's genes, the most important first, and its edges. Sizes are in points."""

    genes: pd.Index
    points: np.ndarray  # genes x 2, in the unit square
    degree: np.ndarray
    radii: np.ndarray
    n_to_name: int  # how many of the genes can be named without hiding the network
    ends: np.ndarray  # edges x 2 positions in `genes`
    widths: np.ndarray
    opacities: np.ndarray
    is_outlined: np.ndarray  # the significant edges, where others are shown too
    is_highlighted: np.ndarray  # the edges of the highlighted gene

    @classmethod
    def of(cls, choice: Choice, places: pd.DataFrame, area: float, gene: str | None) -> "Marks":
        """The marks for a plot of `area` square points, in which `gene` is highlighted.

        `places` has the `x` and `y` of these genes, and perhaps of others.
        """
        names = places.index
        ends = names.get_indexer(choice.gene_pairs.ravel()).reshape(-1, 2)
        degree = np.bincount(ends.ravel(), minlength=len(names))
        is_sought = np.asarray(names == gene)
        is_highlighted = is_sought[ends].any(axis=1)

        # The highlighted gene comes first, then its partners, and then the hubs.
        is_partner = np.isin(np.arange(len(names)), ends[is_highlighted])
        order = np.lexsort((-degree, ~is_partner, ~is_sought))
        order = order[((degree > 0) | is_sought)[order]]
        position = np.empty(len(names), int)
        position[order] = np.arange(len(order))

        # Marks shrink as the plot fills, down to half their size.
        capacity = int(area / _NAME_SPACING**2)
        scale = np.clip(0.9 * np.sqrt(capacity / max(len(order), len(ends), 1)), 0.5, 1.2)
        size = np.abs(choice.delta)
        is_outlined, opacities = np.zeros(len(ends), bool), np.ones(len(ends))
        if choice.significant is not None and choice.fdr is None:
            is_outlined = choice.significant
            opacities = np.where(is_outlined | is_highlighted, 1, FAINT)
        return cls(
            genes=names[order],
            points=places.to_numpy()[order],
            degree=degree[order],
            radii=scale * (1.8 + np.sqrt(degree[order])) + 2 * is_sought[order],
            n_to_name=len(order) if len(order) <= capacity else capacity // 3,
            ends=position[ends],
            widths=scale * (1 + 3 * size / size.max(initial=1e-300)),
            opacities=opacities,
            is_outlined=is_outlined,
            is_highlighted=is_highlighted,
        )
