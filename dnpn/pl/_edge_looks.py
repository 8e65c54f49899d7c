"""The colour of each edge, and the legend that explains it.

`dnpn.tl.significance` says whether an edge is gained, lost, reversed, stronger or weaker. Before
that, and in results that an earlier release tested, only the sign of its difference is known.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba_array

from ..result.record import Record
from . import _style as style

NOT_TESTED = "not tested"


@dataclass(frozen=True)
class EdgeLooks:
    """Each edge's kind, which is its label in the legend, and the look of each kind."""

    kinds: list[str]
    legend: dict[str, style.Look]
    title: str  # of the legend

    @classmethod
    def of(cls, result: Record, changes: Iterable[str], delta: np.ndarray) -> "EdgeLooks":
        """Go by each edge's `change` if the result has any, and otherwise by its `delta`."""
        if not has_changes(result):
            above, below = legend = sign_legend(result)
            return cls([above if value > 0 else below for value in delta], legend, "")
        kinds = [change or NOT_TESTED for change in changes]
        present = [kind for kind in (*style.CHANGES, NOT_TESTED) if kind in kinds]
        return cls(kinds, {kind: style.change_look(kind) for kind in present}, direction(result))

    def colours(self, alpha: float | np.ndarray = 1.0) -> Any:
        """One row of RGBA for each edge."""
        colours = to_rgba_array([self.legend[kind].colour for kind in self.kinds])
        colours[:, 3] = alpha
        return colours

    @property
    def is_dashed(self) -> np.ndarray:
        return np.array([self.legend[kind].linestyle != "solid" for kind in self.kinds], bool)

    @property
    def keys(self) -> list[style.Key]:
        """The entries of the legend."""
        return [
            style.line_key(kind, look.colour, lw=2, linestyle=look.linestyle)
            for kind, look in self.legend.items()
        ]


def has_changes(result: Record) -> bool:
    """Whether the result says how its tested edges change."""
    return result.significance is not None and any(result.significance.edges.change)


def direction(result: Record) -> str:
    """The words that say which way round "gained" and "lost" are meant."""
    return f"{result.group} against {result.reference}"


def sign_legend(result: Record) -> dict[str, style.Look]:
    """A positive and a negative difference, each in the colour of the higher condition."""
    return {
        f"Δ {sign} 0: partial correlation higher in {condition}": style.Look(colour, "solid", "o")
        for sign, condition, colour in (
            (">", result.reference, style.REFERENCE),
            ("<", result.group, style.GROUP),
        )
    }
