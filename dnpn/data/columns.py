"""Which columns of `obs` could explain a difference between two conditions, and why others not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from anndata import AnnData

from .._core.messages import DesignError
from .design import FEWEST_ROWS, ROWS_PER_COLUMN, Design, centred, rank
from .labels import in_memory
from .settings import Settings
from .variables import Variable

_MOST_LEVELS = 50  # more are samples or clones, and the work grows with their square


@dataclass(frozen=True, eq=False)
class Column:
    """One column of `obs`, in the compared rows."""

    name: str
    codes: np.ndarray  # as `Variable.codes`, with a value of their own for the rows that have none
    matrix: np.ndarray  # rows x what is regressed on: centred within sources, and 0 in those rows
    argument: str  # of `dnpn.tl.modules`, that adjusts for it

    @classmethod
    def read(
        cls, adata: AnnData, name: str, settings: Settings, design: Design, rows: np.ndarray
    ) -> "Column":
        """In these of the design's rows. A `DesignError` gives the reason why it is of no use."""
        condition, source = design.condition[rows], design.source[rows]
        variable = _variable(adata, name, settings)
        values = variable.values[design.rows[rows]]
        is_known = ~np.isnan(values)
        if is_known.mean() < 0.5:
            raise DesignError("is mostly empty")
        if not np.ptp(values[is_known]):
            raise DesignError("is constant")
        variable = variable.among(design.rows[rows][is_known])
        n_values = len(np.unique(variable.values))
        is_serial = n_values == is_known.sum() and (np.diff(np.sort(variable.values)) == 1).all()
        if is_serial or len(variable.levels) > is_known.sum() / ROWS_PER_COLUMN:
            raise DesignError("is an identifier")
        if len(variable.levels) > _MOST_LEVELS:
            raise DesignError(f"has over {_MOST_LEVELS} levels")

        # With its ranks, a trait is not at the mercy of a few extreme values.
        coded = variable.coded() if variable.levels else np.c_[variable.coded(), variable.ranked()]
        coded /= coded.std(axis=0)
        matrix, codes = np.zeros((len(rows), coded.shape[1])), np.zeros_like(values, float)
        matrix[is_known], codes[is_known] = centred(coded, source[is_known]), variable.values
        codes[~is_known] = variable.values.max() + 1
        if not rank(centred(coded, condition[is_known])):
            raise DesignError("is a copy of the condition")
        if not rank(matrix):
            raise DesignError("is constant within the batches or labels, which are centred anyway")
        for is_own in condition == 0, condition == 1:
            spare = is_own.sum() - len(np.unique(source[is_own]))
            if spare < ROWS_PER_COLUMN * rank(matrix[is_own]):
                raise DesignError("has too many levels for the rows")

        argument = f"covariates={[*settings.covariates, name]!r}"
        # Batches take out more than a level's mean, but each needs rows of both conditions.
        if variable.levels and settings.batch_key is None:
            cells = 2 * variable.codes + condition[is_known]
            fewest = np.bincount(cells, minlength=2 * len(variable.levels)).min()
            argument = f"batch_key={name!r}" if fewest >= FEWEST_ROWS else argument
        return cls(name, codes.astype(variable.codes.dtype), matrix, argument)


def _variable(adata: AnnData, name: str, settings: Settings) -> Variable:
    parts: dict[str, Sequence[str | None]] = {
        "the condition": [settings.groupby],
        "the batch_key": [settings.batch_key],
        "the sample_key": [settings.sample_key],
        "a covariate already": settings.covariates,
    }
    for part, names in parts.items():
        if name in names:
            raise DesignError(f"is {part}")
    if not isinstance(name, str):
        raise DesignError("has a name that is not text")
    kind = in_memory(adata.obs, name).dtype.kind if name in adata.obs.columns else ""
    if kind in ("m", "M"):
        raise DesignError("holds times, not numbers or labels")
    try:
        return Variable.read(adata, name, name, "C" if kind == "O" else "")
    except (TypeError, ValueError):
        raise DesignError("holds values that are neither finite numbers nor labels") from None
