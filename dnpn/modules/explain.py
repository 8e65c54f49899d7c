"""How much of a difference between two conditions goes with a column of `obs`.

Within each condition, the modules' scores are regressed on the column. The column *explains* the
share of a difference of their covariances that is gone from the residuals. A column with many
levels explains something by chance, so that share is judged against the same column shuffled.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from anndata import AnnData

from .._core.memory import at_once
from .._core.messages import DesignError
from .._core.threads import checkpoint
from ..data.columns import Column
from ..data.design import Design, balanced_weights, members
from ..data.settings import Settings
from ..inference.bins import Bins, combined, ratio, sum_by, totals
from ..inference.pvalues import DEFAULT_FDR, adjusted
from ..inference.regression import varies_within
from ..inference.replicates import Replicates
from .analysis import Findings
from .axes import LEVEL, Axes, first_order

_WORTH_NAMING = 0.2  # unasked, a column that explains less of every finding is not even tested
# Shuffling stops once so many draws have reached each observed share (Besag and Clifford 1991).
_ENOUGH_DRAWS = 10
_DRAWS_AT_ONCE = 100
# The most draws, and the most for each test of a family: one test can then have q = 0.025 alone.
_MOST_DRAWS, _DRAWS_FOR_A_TEST = (1000, 10_000), 40
_RIDGE = 1e-9  # lets the regression pass over the levels that a condition lacks


@dataclass(frozen=True, eq=False)
class BestColumns:
    """The column that explains most of each axis, then of each strength, then of each pair.

    A name is empty where no column does, where nothing changed, and where an axis stands for it.
    """

    names: list[str]
    shares: np.ndarray

    @classmethod
    def none(cls, findings: Findings) -> "BestColumns":
        n = len(findings.axes or ()) + len(findings.modules) + findings.pairs.shape[1]
        return cls([""] * n, np.zeros(n))


@dataclass(frozen=True, eq=False)
class Explainer:
    """Tries columns on some findings. Its arrays of shares follow `BestColumns`.

    They have one more at the end, for the whole difference.
    """

    adata: AnnData
    settings: Settings
    design: Design
    replicates: Replicates
    findings: Findings
    scores: np.ndarray  # all rows of `adata` x modules

    def columns(self, names: Sequence[str], skipped: dict[str, str]) -> Iterator[Column]:
        """Those that can be used. The others are added to `skipped`, each with its reason."""
        for name in names:
            try:
                yield Column.read(
                    self.adata, name, self.settings, self.design, self.replicates.rows
                )
            except DesignError as reason:
                skipped[name] = str(reason)

    def best_columns(self) -> tuple[BestColumns, dict[str, str]]:
        """Of all usable columns. With them, the argument that adjusts for each."""
        findings, axes, best = self.findings, self._axes, BestColumns.none(self.findings)
        is_changed = np.r_[findings.strengths.qvalue, findings.pair_tests.qvalue] <= DEFAULT_FDR
        is_left = is_changed & (np.r_[axes.of_strengths, axes.of_pairs] == 0)
        wanted = np.flatnonzero(np.r_[np.ones(len(axes), bool), is_left])
        names, arguments = list(self.adata.obs.columns) if len(wanted) else [], {}
        shares, pvalues = [], []
        for column in self.columns(names, {}):
            arguments[column.name] = column.argument
            share, pvalue = self.test(column, wanted, len(names), least=_WORTH_NAMING)
            shares.append(share)
            pvalues.append(pvalue)
        if arguments:
            passed = np.ravel(shares) * (adjusted(np.ravel(pvalues)) <= LEVEL)
            for finding, own in zip(wanted, passed.reshape(len(shares), -1).T, strict=True):
                if own.max() >= _WORTH_NAMING:
                    best.names[finding], best.shares[finding] = (
                        [*arguments][own.argmax()],
                        own.max(),
                    )
        return best, arguments

    def test(
        self, column: Column, wanted: np.ndarray, n_columns: int, least: float = -np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `wanted` shares, from 0 to 1, and their p-values. Those are 1 below `least`."""
        rng = self.settings.generator(f"explain {column.name}")
        bins = self._bins(column, rng)
        sums = sum_by(bins.of_row, len(bins), self._weight[:, None] * self._scaled)
        order = np.arange(len(bins))[:, None]
        observed = self._shares(bins, sums, order)[0, wanted]
        is_tested, n_reached, n_draws = observed >= least, np.zeros(len(wanted)), 0
        most = np.clip(_DRAWS_FOR_A_TEST * n_columns * len(wanted), *_MOST_DRAWS)
        order = np.tile(order, min(_DRAWS_AT_ONCE, at_once(32 * bins.trends.size)))
        while n_draws < most and (n_reached[is_tested] < _ENOUGH_DRAWS).any():
            checkpoint()
            for alike in members(bins.stratum):
                order[alike] = rng.permuted(order[alike], axis=0)
            # The margin lets a draw that repeats the observed arrangement count.
            n_reached += np.sum(self._shares(bins, sums, order)[:, wanted] >= observed - 1e-7, 0)
            n_draws += order.shape[1]
        return np.clip(observed, 0, 1), np.where(is_tested, (n_reached + 1) / (n_draws + 1), 1)

    def _bins(self, column: Column, rng: np.random.Generator) -> Bins:
        """Rows that keep one value between them. It is shuffled within each of their strata.

        Whole samples exchange a value that they have as a whole. Else it moves within each sample.
        """
        sample, no_leverage = (
            combined(self._source, self.replicates.unit),
            np.zeros(len(column.codes)),
        )
        if varies_within(sample, column.matrix).any():
            unit, stratum = np.arange(len(sample)), sample
        else:
            unit, stratum = sample, self._source
        return Bins.of(unit, stratum, [column.codes], column.matrix, no_leverage, rng)

    def _shares(self, bins: Bins, sums: np.ndarray, order: np.ndarray) -> np.ndarray:
        """Draws x shares, where each bin has the value of the bin in `order`, bins x draws."""
        first = np.unique(bins.of_row, return_index=True)[1]
        source, weight = self._source[first], np.bincount(bins.of_row, self._weight)[:, None]
        X = bins.trends[order].reshape(len(bins), -1)
        X -= totals(source, weight * X) / totals(source, weight)
        explained = []
        for side, covariance in enumerate(self._covariances):
            is_own = self.replicates.condition[first] == side
            own = X[is_own].reshape(is_own.sum(), order.shape[1], -1).transpose(1, 2, 0)
            gram, cross = own @ (weight[is_own] * own.mT), own @ sums[is_own]
            inverse = np.linalg.inv(gram + _RIDGE * np.eye(gram.shape[1]))
            fitted = cross.mT @ inverse @ cross
            # Each fitted column takes one row's worth of what is left, by chance.
            used = np.sum(inverse * gram, axis=(1, 2), keepdims=True)
            spare = bins.size[is_own].sum() - len(np.unique(source[is_own]))
            explained.append(fitted - (covariance - fitted) * used / (spare - used))
        whole = self._covariances[1] - self._covariances[0]
        parts = np.array([whole, *(explained[1] - explained[0])])
        along = np.sum((parts @ self._axes.weights) * self._axes.weights, axis=1)
        changes = np.c_[along, first_order(parts, self._covariances.mean(0), self.findings.pairs)]
        counts = ~self.findings.is_tentative
        left, total = (
            np.square(x[..., counts, :][..., counts]).sum((-2, -1))
            for x in (whole - parts[1:], whole)
        )
        return np.c_[ratio(changes[1:] * changes[0], changes[0] ** 2), ratio(total - left, total)]

    @property
    def _axes(self) -> Axes:
        assert self.findings.axes is not None, "the callers refuse a result without any"
        return self.findings.axes

    @cached_property
    def _source(self) -> np.ndarray:
        return combined(self.design.source[self.replicates.rows])

    @cached_property
    def _weight(self) -> np.ndarray:
        """Of each compared row, so that batches weigh alike. Each condition's add up to 1."""
        condition = self.replicates.condition
        weight = balanced_weights(condition, self.replicates.stratum)
        return weight / np.bincount(condition, weight)[condition]

    @cached_property
    def _scaled(self) -> np.ndarray:
        """Compared rows x modules: the scores on one scale, and 0 where a row has none."""
        scores = self.scores[self.design.rows[self.replicates.rows]]
        return np.nan_to_num(scores) * self._axes.scales[self.replicates.condition]

    @cached_property
    def _covariances(self) -> np.ndarray:
        scaled, weight = self._scaled, self._weight[:, None]
        sides = members(self.replicates.condition)
        return np.array([scaled[rows].T @ (weight[rows] * scaled[rows]) for rows in sides])
