"""Is there any difference? The largest difference of correlations, against shuffled labels."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special, stats
from scipy.sparse.csgraph import connected_components

from .._threads import checkpoint
from ..correlation.sums import Sums
from ..correlation.tau import Ties, latent_correlation, tau_sums
from ..data.design import Design, members
from ..estimation.estimator import Estimator
from ..estimation.resampling import footprints, roles

_PER_TASK = 10


@dataclass(frozen=True)
class GlobalTest:
    """A statistic, its values under the null hypothesis, and how those were made."""

    statistic: float
    null: np.ndarray
    statistic_name: str
    scheme: str
    smallest_pvalue: float  # that the design allows, however many permutations are drawn

    @property
    def pvalue(self) -> float:
        n_as_large = np.count_nonzero(self.null >= self.statistic * (1 - 1e-9))
        return float((1 + n_as_large) / (1 + len(self.null)))


@dataclass(frozen=True)
class Exchange:
    """The rearrangements of the labels that change nothing if the networks are equal.

    A *unit* is relabelled as a whole. It is a sample, or a batch that holds one condition together
    with all such batches that share samples with it.
    """

    unit: np.ndarray  # of each row
    role: np.ndarray  # of each unit, as from `roles`
    groups: list[np.ndarray]  # of units in one condition each, whose labels are shuffled
    scheme: str

    @classmethod
    def of(cls, design: Design, sample: np.ndarray) -> "Exchange":
        is_mixed = (roles(design, design.batch) == 2)[design.batch]
        # A batch whose samples are also in a mixed batch follows their labels.
        in_mixed = np.bincount(sample, is_mixed)[sample] > 0
        is_whole = np.bincount(design.batch, in_mixed)[design.batch] == 0
        size = sample.max() + design.batch.max() + 2
        links = sample[is_whole], size - 1 - design.batch[is_whole]
        graph = sparse.coo_matrix((np.ones(is_whole.sum()), links), shape=(size, size))
        unit = np.unique(connected_components(graph, False)[1][sample], return_inverse=True)[1]

        role = roles(design, unit)
        strata = np.where(role == 2, -1, footprints(unit, np.where(is_mixed, design.batch, -1)))
        groups = [group for group in members(strata) if np.ptp(role[group]) == 1]
        is_shuffled = np.isin(unit, np.concatenate([[-1], *groups]))
        schemes = {
            "samples shuffled within batches": is_shuffled & ~is_whole,
            "conditions swapped within samples": role[unit] == 2,
            "whole batches shuffled": is_shuffled & is_whole,
        }
        scheme = ", ".join(name for name, rows in schemes.items() if rows.any())
        return cls(unit, role, groups, scheme or "nothing can be shuffled")

    def flips(self, rng: np.random.Generator) -> np.ndarray:
        """Which rows change their condition in one random rearrangement."""
        flipped = (self.role == 2) & (rng.random(len(self.role)) < 0.5)
        for group in self.groups:
            flipped[group] = rng.permutation(self.role[group]) != self.role[group]
        return flipped[self.unit]

    @property
    def smallest_pvalue(self) -> float:
        """One over the arrangements; two, if swapping all labels is one and gives the same."""
        sizes = np.array([(len(g), self.role[g].sum()) for g in self.groups]).reshape(-1, 2)
        n_paired = np.sum(self.role == 2)
        log_count = n_paired * np.log(2) + np.log(special.comb(*sizes.T)).sum()
        is_mirrored = (
            n_paired + 2 * sizes[:, 1].sum() == n_paired + sizes[:, 0].sum() == len(self.role)
        )
        return float(np.exp(-log_count) * (1 + is_mirrored))


@dataclass(frozen=True)
class _Quantiles:
    """Each gene's quantiles within each source, so that no change of mean can leak in."""

    X: np.ndarray
    design: Design
    exchange: Exchange
    ties: Ties

    def largest_difference(self, condition: np.ndarray) -> float:
        pooled = [Sums(np.zeros((self.X.shape[1],) * 2)) for _ in range(2)]
        for rows in members(2 * self.design.batch + condition):
            checkpoint()
            pooled[condition[rows[0]]] += tau_sums(self.X[rows], self.ties)
        difference = np.abs(latent_correlation(pooled[0]) - latent_correlation(pooled[1]))
        return float(np.fmax.reduce(difference, axis=None, initial=0.0))

    def null(self, seeds: np.ndarray) -> list[float]:
        flips = (self.exchange.flips(np.random.default_rng(seed)) for seed in seeds)
        return [self.largest_difference(self.design.condition ^ flipped) for flipped in flips]


def permutation_test(
    estimator: Estimator, exchange: Exchange, n_permutations: int, rng: np.random.Generator
) -> GlobalTest:
    store, design = estimator.store, estimator.design
    X = np.empty((len(design), len(store.genes)), np.float32)
    for source, rows in enumerate(design.sources):
        X[rows] = quantiles(store.load_source(source))
    data = _Quantiles(X, design, exchange, store.settings.ties)

    seeds = rng.integers(2**63, size=n_permutations)
    tasks = np.split(seeds, range(_PER_TASK, n_permutations, _PER_TASK))
    jobs, runner = [(data, tasks)], estimator.runner
    with runner.map(_Quantiles.null, jobs, label="Permutations", total=len(tasks)) as results:
        null = np.concatenate(list(results))
    statistic = data.largest_difference(design.condition)
    name = "largest difference of correlations"
    return GlobalTest(statistic, null, name, exchange.scheme, exchange.smallest_pvalue)


def quantiles(X: np.ndarray) -> np.ndarray:
    """Each column's mid-ranks, scaled to between 0 and 1; NaN where it is missing or constant."""
    is_missing = X != X
    ranks = stats.rankdata(np.where(is_missing, np.inf, X) if is_missing.any() else X, axis=0)
    ranks[is_missing] = np.nan
    ranks[:, ~(np.fmax.reduce(ranks) > np.fmin.reduce(ranks))] = np.nan
    return (ranks - 0.5) / np.maximum((~is_missing).sum(axis=0), 1)
