"""The verdict on two solutions of one problem, and the report that shows it."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..path.loss import Loss
from ._diffgraph import edge_mask

_EQUAL, _NOT_UNIQUE = "equal", "equally optimal"
_OURS_WORSE, _THEIRS_WORSE = "dnpn worse", "DiffGraph worse"
# The loss counts as flat below this curvature. Uncorrelated genes have 1, and duplicated genes 0.
_FLAT = 1e-4
_MEANINGS = {
    _NOT_UNIQUE: "the solution is not unique: the coefficients differ and the objectives are equal",
    _OURS_WORSE: "dnpn's result is further from optimal. If it was edited, fit again; if not, "
    "please report this as a bug",
    _THEIRS_WORSE: "DiffGraph is further from optimal, as when it stops early. Lower tol, or "
    "raise max_iter",
}
_FORMATS = {"lam": ".4g", "max": ".1e", "objective": ".9f", "violation": ".1e", "seconds": ".3f"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The report of `compare` and `compare_raw`. Show it for a summary.

    Attributes
    ----------
    table
        One row for each penalty, the largest first.

        - `lam`, and whether it is the `selected` one.
        - `verdict`: `"equal"` within `atol`; `"equally optimal"` where the solution is not unique;
          otherwise the side with the higher objective, `"dnpn worse"` or `"DiffGraph worse"`.
        - `max_abs_diff`: over all coefficients, the diagonal included.
        - `edges_both`, `edges_only_dnpn`, `edges_only_diffgraph`: entries above 1e-5 in size.
        - `objective_*`, and `violation_*`, the largest breach of the optimality conditions.
        - `seconds_*`: dnpn's time to solve the path afresh down to `lam`, and DiffGraph's for
          `lam` alone.
    """

    table: pd.DataFrame
    _atol: float
    _faults: tuple[str, ...] = ()  # those that the table does not show

    @property
    def agrees(self) -> bool:
        """Whether every verdict is `"equal"` or `"equally optimal"`, and `varp` is the path's."""
        return not self._faults and bool(self.table["verdict"].isin([_EQUAL, _NOT_UNIQUE]).all())

    def __repr__(self) -> str:
        return "\n".join([*self._findings(), "", self._shown().to_string(header=False)])

    def _repr_html_(self) -> str:
        first, *rest = map(html.escape, self._findings())
        paragraphs = "".join(f"<p>{text}</p>" for text in (f"<b>{first}</b>", *rest))
        return paragraphs + self._shown().to_html(header=False, border=0)

    def _findings(self) -> list[str]:
        headline = (
            f"dnpn and DiffGraph {'agree' if self.agrees else 'DISAGREE'}: the largest difference "
            f"is {self.table['max_abs_diff'].max():.1e}, with atol={self._atol:g}."
        )
        counts = self.table["verdict"].value_counts()
        explained = [
            f"At {counts[verdict]} of the penalties {meaning}."
            for verdict, meaning in _MEANINGS.items()
            if verdict in counts
        ]
        return [headline, *explained, *self._faults]

    def _shown(self) -> pd.DataFrame:
        """The table as text and on its side, where it fits a page."""
        rows = {
            name: [format(value, _FORMATS.get(name.partition("_")[0], "")) for value in values]
            for name, values in self.table.to_dict("list").items()
        }
        return pd.DataFrame(rows).T


def judge(
    loss: Loss, lam: float, ours: np.ndarray, theirs: np.ndarray, atol: float
) -> dict[str, Any]:
    """The columns of `Comparison.table` from `verdict` to the violations."""
    gap = ours - theirs
    objectives = [loss.objective(D, lam) for D in (ours, theirs)]
    # Near any minimum the objectives are close, so the loss must also be flat between the two.
    is_flat = np.vdot(loss.A @ gap, gap @ loss.B) <= _FLAT * np.vdot(gap, gap)
    if np.abs(gap).max() <= atol:
        verdict = _EQUAL
    elif is_flat and abs(objectives[0] - objectives[1]) <= atol**2:
        verdict = _NOT_UNIQUE
    else:
        verdict = _OURS_WORSE if np.isnan(ours).any() or np.greater(*objectives) else _THEIRS_WORSE
    in_ours, in_theirs = edge_mask(ours), edge_mask(theirs)
    return {
        "verdict": verdict,
        "max_abs_diff": np.abs(gap).max(),
        "edges_both": np.sum(in_ours & in_theirs),
        "edges_only_dnpn": np.sum(in_ours & ~in_theirs),
        "edges_only_diffgraph": np.sum(in_theirs & ~in_ours),
        "objective_dnpn": objectives[0],
        "objective_diffgraph": objectives[1],
        "violation_dnpn": loss.violation(ours, lam),
        "violation_diffgraph": loss.violation(theirs, lam),
    }
