"""A column of `obs` as a variable of a design: a *factor* of named levels, or a numeric *trait*."""

import difflib
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import interpolate, special, stats

from .._core.messages import counted, listing
from .labels import in_memory

# All that a formula may do to a column. `C` makes it a factor.
FUNCTIONS: dict[str, Any] = {
    "C": None,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "scale": lambda values: (values - np.nanmean(values)) / np.nanstd(values, ddof=1),
}
_MOST_STAGES = 8  # with more distinct values, whole numbers are hardly codes of groups
_FOR_NO_VALUE = re.compile(r"(?i)|n/?a|nan|none|null|unknown|missing|[-.?]+|\[not .*\]")
# A curve through a trait has a knot for each of so many rows, within these bounds. Four knots
# follow a curve that turns once, and each further one takes a row's worth from the correlations.
_ROWS_FOR_A_KNOT, _KNOTS = 40, (4, 7)


@dataclass(frozen=True, eq=False)
class Variable:
    """Its `values` are a trait's numbers or a factor's codes, with NaN where a row has none."""

    name: str  # as in the formula
    column: str
    values: np.ndarray
    levels: tuple[str, ...] = ()  # of a factor
    baseline: int = 0  # the level with which the others are compared

    @classmethod
    def read(cls, adata: AnnData, name: str, column: Any, function: str = "") -> "Variable":
        """From `obs[column]`, after one of the `FUNCTIONS` or none."""
        if not isinstance(column, str) or column not in adata.obs.columns:
            raise KeyError(_unknown(column, adata))
        series = in_memory(adata.obs, column)
        if series.dtype.kind in "mM":
            raise ValueError(f"The column {column!r} holds times. Convert them to days or hours.")
        is_numeric = series.dtype.kind in "iuf"
        if function == "C" or not (function or (is_numeric and series.nunique() > 2)):
            if not (function or is_numeric):
                _refuse_numbers_as_text(series)
            labels = pd.Categorical(series).remove_unused_categories()
            levels = (f"{x:g}" if isinstance(x, float) else str(x) for x in labels.categories)
            return cls(name, column, np.where(labels.codes < 0, np.nan, labels.codes), (*levels,))
        if not is_numeric:
            raise ValueError(f"{name} needs numbers. Convert {column!r} with pandas.to_numeric.")
        given = series.to_numpy(float, na_value=np.nan)
        with np.errstate(all="ignore"):
            values = FUNCTIONS[function](given) if function else given
        if n_bad := np.count_nonzero(~np.isfinite(values) & ~np.isnan(given)):
            remedy = "Use another function, such as log1p." if function else "Use NaN there."
            raise ValueError(f"{name!r} is not finite in {counted(n_bad, 'row')}. {remedy}")
        return cls(name, column, values)

    @property
    def codes(self) -> np.ndarray:
        """A factor's values as integers, or a trait's as they are."""
        return self.values.astype(np.int64) if self.levels else self.values

    @property
    def may_be_stages(self) -> bool:
        """Whether it is a trait of a few whole numbers, which could be meant as groups."""
        distinct = np.unique(self.values)
        return not self.levels and len(distinct) <= _MOST_STAGES and not (distinct % 1).any()

    def among(self, rows: np.ndarray) -> "Variable":
        """On these rows, which all have a value, and with only the levels that they have."""
        values = self.values[rows]
        used, codes = np.unique(values, return_inverse=True)
        if len(used) < 2:
            raise ValueError(
                f"The column {self.column!r} has {counted(len(used), 'value')} in the rows that "
                "are used, so nothing can follow it. Leave it out."
            )
        if not self.levels:
            return replace(self, values=values)
        levels = tuple(self.levels[int(code)] for code in used)
        return replace(self, values=codes.astype(float), levels=levels)

    def with_baseline(self, label: Any) -> "Variable":
        """The same factor, compared with this level."""
        if (position := self.position(label)) is None:
            known = f"has the levels {listing(self.levels, 20)}" if self.levels else "is a trait"
            raise ValueError(f"reference={label!r} is no level of {self.name!r}, which {known}.")
        return replace(self, baseline=position)

    def position(self, label: Any) -> int | None:
        """Of this label among the levels, if it is one."""
        text = f"{label:g}" if isinstance(label, float) else str(label)
        return self.levels.index(text) if text in self.levels else None

    def halves(self) -> tuple[np.ndarray, tuple[str, str]]:
        """Two conditions for the checks: whether each row is in the second, and their labels."""
        if not self.levels:
            median = np.median(self.values)
            is_upper = self.values > median if median < self.values.max() else self.values == median
            return is_upper, (f"low {self.name}", f"high {self.name}")
        other = self.levels[1 - self.baseline] if len(self.levels) == 2 else f"other {self.name}"
        return self.values != self.baseline, (self.levels[self.baseline], other)

    def coded(self, values: np.ndarray | None = None) -> np.ndarray:
        """Its own or other values as columns, less the means of its own.

        A trait is one column, and a factor has one for each level but the baseline.
        """
        values = self.values if values is None else values
        if not self.levels:
            return values[:, None] - self.values.mean()
        others = np.delete(np.arange(len(self.levels)), self.baseline)
        return (values[:, None] == others) - np.mean(self.values[:, None] == others, axis=0)

    def ranked(self) -> np.ndarray:
        """As `coded`, with a trait's ranks, so that no extreme value has much say."""
        return (
            self.coded() if self.levels else stats.rankdata(self.values)[:, None] / len(self.values)
        )

    def curves(self) -> np.ndarray:
        """As `coded`, with a natural spline in a trait's normal scores, to follow any curve."""
        if self.levels:  # the choice of a baseline must not even change the rounding
            return replace(self, baseline=0).coded()
        scores = special.ndtri((stats.rankdata(self.values) - 0.5) / len(self.values))
        n_knots = np.clip(len(scores) // _ROWS_FOR_A_KNOT, *_KNOTS)
        knots = np.unique(scores)
        if len(knots) > n_knots:
            knots = np.linspace(knots[0], knots[-1], n_knots)
        spline = interpolate.CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
        return spline(scores) - spline(scores).mean(axis=0)


def _unknown(column: Any, adata: AnnData) -> str:
    folded = {str(name).casefold(): name for name in adata.obs.columns}
    near = [
        folded[name] for name in difflib.get_close_matches(str(column).casefold(), folded, 3, 0.5)
    ]
    hint = (
        f"The nearest are: {listing(near)}" if near else f"It has: {listing(folded.values(), 20)}"
    )
    return f"{column!r} is not a column of adata.obs. {hint}."


def _refuse_numbers_as_text(series: pd.Series) -> None:
    """Text that is mostly numbers would make a level of each, unless they are plain codes."""
    written = pd.Series([label for label in series.dropna().unique() if isinstance(label, str)])
    if not len(written):
        return
    stripped = written.str.strip()
    is_gap = np.array([bool(_FOR_NO_VALUE.fullmatch(label)) for label in stripped])
    numbers = pd.to_numeric(stripped.str.replace(",", ".").str.lstrip("<>"), errors="coerce")
    if numbers.notna().sum() < max(3, 0.8 * np.sum(~is_gap)):
        return
    is_odd = ~written.str.fullmatch(r"-?\d+(\.\d+)?").to_numpy(bool)
    are_codes = numbers.min() in (0, 1) and numbers.max() - numbers.min() == len(numbers) - 1
    if is_odd.any() or not (are_codes or len(numbers) <= _MOST_STAGES):
        name, examples = series.name, listing([*written[is_odd], *written[~is_odd]][:3])
        raise ValueError(
            f"The column {name!r} holds numbers as text, such as {examples}. For a trait, set "
            f"adata.obs[{name!r}] = pandas.to_numeric(adata.obs[{name!r}].astype(str).str.strip()"
            f".str.replace(',', '.'), errors='coerce'). If they name groups, write "
            f"C({quoted(name)})."
        )


def quoted(column: Any) -> str:
    """A column's name as a formula takes it."""
    return column if str(column).isidentifier() else f"`{column}`"
