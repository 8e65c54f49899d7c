"""What counts as one replicate, and how the labels can be rearranged if the networks are equal.

A *unit* is a set of rows that is relabelled as a whole: a row, a sample, or a batch that holds one
condition. A *stratum* is a set of rows within which the conditions are compared: a batch that holds
both, or all other batches together. If the networks are equal, then:

- the labels of units that lie in the same strata can be shuffled among them;
- the two labels of a unit that has rows in both conditions can be swapped.

These are the exchangeability blocks of Winkler et al. (2014), "Permutation inference for the
general linear model". Every array has one value for each compared row, unless it says otherwise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from ..data.design import (
    FEWEST_BATCHES,
    Design,
    Role,
    footprints,
    group_share,
    members,
    roles,
    units_per_condition,
)

# With fewer units in a condition, their variance has too few degrees of freedom to find anything
# among thousands of pairs, so the tests also draw on the variation within units. See `donors`.
# A unit that has both conditions gives one degree of freedom for the two, and so counts half.
# From here on permutations, which assume less, find about as much: see benchmarks/units.py.
_FEW_UNITS = 20
# That needs units of several rows: at this mean size, each can be dealt into four pairs of rows.
_ROWS_OF_A_LARGE_UNIT = 8


@dataclass(frozen=True)
class Replicates:
    """The compared rows, sorted by stratum and source, with each one's labels."""

    rows: np.ndarray  # positions among the fitted rows
    condition: np.ndarray
    stratum: np.ndarray  # ascending from 0
    unit: np.ndarray
    in_batch: np.ndarray  # whether the row's unit is a whole batch

    @classmethod
    def of(cls, design: Design, *, by_batch: bool) -> "Replicates":
        """A unit is a sample. With `by_batch`, it is a batch where that holds one condition.

        Batches that share samples are then one unit.
        """
        rows = np.flatnonzero(design.stratum >= 0)
        rows = rows[np.lexsort((design.source[rows], design.stratum[rows]))]
        sample, in_batch = design.sample[rows], ~design.is_mixed[rows] & by_batch
        size = sample.max() + design.batch.max() + 2
        links = sample[in_batch], size - 1 - design.batch[rows][in_batch]
        graph = sparse.coo_matrix((np.ones(in_batch.sum()), links), shape=(size, size))
        unit = pd.factorize(connected_components(graph, False)[1][sample])[0]
        stratum = np.unique(design.stratum[rows], return_inverse=True)[1]
        return cls(rows, design.condition[rows], stratum, unit, in_batch)

    @classmethod
    def chosen(cls, design: Design, *, by_batch: bool) -> "Replicates":
        """As `of`, but batches are the units only if each condition then has enough of them."""
        batches = cls.of(design, by_batch=by_batch)
        return batches if batches.fewest >= FEWEST_BATCHES else cls.of(design, by_batch=False)

    @cached_property
    def role(self) -> np.ndarray:
        """Each unit's `Role`."""
        return roles(self.unit, self.condition)

    @cached_property
    def fewest(self) -> int:
        """The number of units in the condition that has fewer."""
        return int(units_per_condition(self.unit, self.condition).min())

    @property
    def are_few(self) -> bool:
        """Whether the units are too few to rearrange or to give a variance, but large."""
        sizes = np.bincount(2 * self.unit + self.condition)
        n_units = self.fewest - np.count_nonzero(self.role == Role.BOTH) / 2
        return bool(n_units < _FEW_UNITS) and bool(sizes[sizes > 0].mean() >= _ROWS_OF_A_LARGE_UNIT)

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """The sets of units among which labels are shuffled.

        A set's units have one condition each and lie in the same strata. Both conditions occur.
        """
        role = self.role
        alike = np.where(role == Role.BOTH, -1, footprints(self.unit, self.stratum))
        return [group for group in members(alike) if np.ptp(role[group]) == 1]

    @cached_property
    def coefficient(self) -> np.ndarray:
        """Each row's condition, less the mean of its stratum, or of its unit if that has both.

        As weights, these compare within strata, each by `n_a n_b / (n_a + n_b)`.
        """
        paired = np.where(self.role == Role.BOTH, np.arange(self.unit.max() + 1) + 1, 0)[self.unit]
        cell = pd.factorize(paired * (self.stratum.max() + 1) + self.stratum)[0]
        share = group_share(self.condition, cell)
        # Rows without a counterpart in their own cell are compared with the whole stratum.
        is_alone = np.bincount(self.stratum, share[cell] % 1 == 0)[self.stratum] > 0
        whole = group_share(self.condition, self.stratum)
        return self.condition - np.where(is_alone, whole[self.stratum], share[cell])

    @property
    def weights(self) -> np.ndarray:
        """2 x rows: each row's share in each condition's correlations, as the tests pool them."""
        weights = np.abs(self.coefficient) * (self.condition == [[0], [1]])
        return weights / weights.sum(axis=1, keepdims=True)

    @property
    def scheme(self) -> str:
        """How the labels are rearranged, in words for the summary."""
        is_shuffled = np.isin(self.unit, np.concatenate([[-1], *self.groups]))
        schemes = {
            "samples shuffled within batches": is_shuffled & ~self.in_batch,
            "conditions swapped within samples": self.role[self.unit] == Role.BOTH,
            "whole batches shuffled": is_shuffled & self.in_batch,
        }
        names = [name for name, rows in schemes.items() if rows.any()]
        return ", ".join(names) or "nothing can be shuffled"

    @property
    def smallest_pvalue(self) -> float:
        """The smallest p-value that the design allows: one over the number of arrangements.

        It is twice that where exchanging all labels is an arrangement, as that gives the same
        statistic.
        """
        role = self.role
        sizes = np.array([(len(g), role[g].sum()) for g in self.groups]).reshape(-1, 2)
        n_paired = np.sum(role == Role.BOTH)
        log_count = n_paired * np.log(2) + np.log(special.comb(*sizes.T)).sum()
        is_mirrored = n_paired + 2 * sizes[:, 1].sum() == n_paired + sizes[:, 0].sum() == len(role)
        return float(np.exp(-log_count) * (1 + is_mirrored))

    def flips(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `count` rearrangements: count x units, whether the unit changes its condition."""
        role = self.role
        flipped = (role == Role.BOTH) & (rng.random((count, len(role))) < 0.5)
        for group in self.groups:
            flipped[:, group] = (
                rng.permuted(np.tile(role[group], (count, 1)), axis=1) != role[group]
            )
        return flipped
