"""What an analysis of modules finds: the modules, and two families of tests.

The whole analysis of one comparison: search for modules, then test them and their pairs.

There are three searches. `pooled` uses no labels, so its modules get plain permutation tests, and
so do their pairs. `one_condition` and `subsets` choose genes for their change, and repeat that
choice in every permutation. All three reach the rows through some 40 passes that return sums, so
the work is linear in the rows, and no genes x genes matrix is needed.
"""

from dataclasses import dataclass

import numpy as np

from .._core.messages import Notes, counted
from ..inference.comparison import Comparison
from ..inference.pvalues import DEFAULT_FDR, adjusted
from ..inference.row_scores import RowScores
from .bins import Bins, Changes
from .clusters import find_clusters, real_clusters, still_real
from .components import Components, Residuals, leading_components
from .covariance import Covariance
from .module import FEWEST_GENES, Discovery, Module, genes_of
from .one_condition import one_condition_modules
from .pooled import large_modules, small_modules, with_small_modules
from .statistics import (
    gene_correlations,
    module_bins,
    pair_changes,
    strength_changes,
    two_sided_pvalues,
)
from .subsets import subset_modules


@dataclass(frozen=True, eq=False)
class Tests:
    """One family of tests: of the modules' strengths, or of their pairs."""

    values: np.ndarray  # 2 x tests: the reference's and the group's
    change: list[str]
    pvalue: np.ndarray
    qvalue: np.ndarray

    @classmethod
    def of(cls, changes: Changes, pvalue: np.ndarray, qvalue: np.ndarray) -> "Tests":
        return cls(changes.values, list(changes.words), pvalue, qvalue)

    @classmethod
    def none(cls) -> "Tests":
        return cls(np.empty((2, 0)), [], np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False)
class Findings:
    """The modules and their tests."""

    modules: list[Module]  # the pooled ones come first
    strengths: Tests
    pairs: np.ndarray  # 2 x pairs: positions of pooled modules
    pair_tests: Tests
    correlations: list[np.ndarray]  # for each module, 2 x its leading genes x its leading genes
    n_unlisted: int = 0  # further modules that were found, for which the list had no room

    @classmethod
    def none(cls) -> "Findings":
        return cls([], Tests.none(), np.empty((2, 0), np.int64), Tests.none(), [])


_MOST_POOLED, _MOST_PER_SEARCH = 20, 5  # a longer list is no summary
_SPARE_COMPONENTS = 10  # since some components lead to no module
# Of the false discovery rate: half for the pooled modules, and a quarter for each other search.
_POOLED_SHARE, _SEARCH_SHARE = 0.5, 0.25
_SAME_GENES = 0.8  # the overlap from which a discovery adds nothing to a pooled module


@dataclass(frozen=True)
class _Found:
    """What the searches give, before repeats are removed."""

    pooled: list[Module]
    discoveries: list[Discovery]  # the significant ones
    n_unlisted: int  # pooled modules beyond the most that are wanted

    @property
    def modules(self) -> list[Module]:
        return [*self.pooled, *(discovery.module for discovery in self.discoveries)]


def analyse(
    comparison: Comparison, n_modules: int | None, rng: np.random.Generator, notes: Notes
) -> Findings:
    """Find and test the modules. If there are none, a note says why."""
    scores, bins = comparison.scores, module_bins(comparison)
    if (n_scored := np.count_nonzero(scores.is_scored)) < FEWEST_GENES:
        notes.add(
            f"No modules: only {n_scored} genes vary, and are expressed, in both conditions, and a "
            f"module needs {FEWEST_GENES}. Choose more genes."
        )
        return Findings.none()
    found = _search(Covariance.pooled(comparison), bins, n_modules or _MOST_POOLED, rng)
    findings = _tested(found, scores, bins) if found.modules else Findings.none()
    if not findings.modules:
        notes.add(
            f"No modules: no {FEWEST_GENES} genes vary together by more than noise does in "
            f"{counted(scores.n_rows, 'row')}. More rows, or more variable genes, may show some."
        )
    return findings


def _search(covariance: Covariance, bins: Bins, most: int, rng: np.random.Generator) -> _Found:
    components = leading_components(covariance, max(most, _MOST_POOLED) + _SPARE_COMPONENTS, rng)
    large = large_modules(covariance, components)
    small, clusters = _small_modules(covariance, large, rng)
    pooled, n_unlisted = with_small_modules(covariance, large, small, most)
    level = DEFAULT_FDR * _SEARCH_SHARE
    discoveries = [
        *one_condition_modules(covariance, bins, large, clusters, level),
        *subset_modules(covariance, bins, components, pooled, level),
    ]
    return _Found(pooled, discoveries, n_unlisted)


def _small_modules(
    covariance: Covariance, large: list[Module], rng: np.random.Generator
) -> tuple[list[Module], list[Module]]:
    """The small modules, and all the clusters that were candidates.

    Two neighbouring programmes often begin as one cluster, which ends as the tighter of them. So
    the genes that were shed are searched again, once the small modules are taken out too.
    """
    residuals = Residuals(covariance, Components.spanning(covariance, large))
    clusters = find_clusters(residuals, np.flatnonzero(covariance.gene_scales), rng)
    real = real_clusters(residuals, clusters)
    small = small_modules(covariance, large, real)
    if len(shed := np.setdiff1d(genes_of(real), genes_of(small))):
        left = Residuals(covariance, Components.spanning(covariance, [*large, *small]))
        more = real_clusters(left, find_clusters(left, shed, rng))
        small = small_modules(covariance, large, [*small, *more])
    return still_real(residuals, small), clusters


def _tested(found: _Found, scores: RowScores, bins: Bins) -> Findings:
    changes = strength_changes(scores, bins, found.modules)
    discovered, n_unlisted = _distinct_discoveries(found, changes)
    pooled = _without_fragments(found, discovered, changes)
    if not (kept := pooled + discovered):
        return Findings.none()
    of_pooled = two_sided_pvalues(changes.only(range(len(found.pooled))))
    of_others = np.array([discovery.pvalue for discovery in found.discoveries])
    pvalue = np.r_[of_pooled, of_others]
    qvalue = np.minimum(np.r_[adjusted(of_pooled) / _POOLED_SHARE, of_others / _SEARCH_SHARE], 1)
    modules, pairs = [found.modules[k] for k in kept], np.array(np.triu_indices(len(pooled), 1))
    return Findings(
        modules=modules,
        strengths=Tests.of(changes.only(kept), pvalue[kept], qvalue[kept]),
        pairs=pairs,
        pair_tests=_pair_tests(scores, bins, modules[: len(pooled)], pairs),
        correlations=gene_correlations(scores, bins, modules),
        n_unlisted=found.n_unlisted + n_unlisted,
    )


def _distinct_discoveries(found: _Found, changes: Changes) -> tuple[list[int], int]:
    """The positions of the discoveries to list, and the number of those that find no room.

    One is passed over if it repeats another module, or if its strength does not show its change.
    """
    modules, distinct, listed = found.modules, list[Module](), list[int]()
    for position, discovery in enumerate(found.discoveries, len(found.pooled)):
        module = discovery.module
        if (
            changes.z[position, 0] * discovery.direction > 0
            and all(module.overlap(other) < _SAME_GENES for other in found.pooled)
            and not any(module.is_mostly_in(other) for other in distinct)
        ):
            distinct.append(module)
            if sum(modules[k].found_by == module.found_by for k in listed) < _MOST_PER_SEARCH:
                listed.append(position)
    return listed, len(distinct) - len(listed)


def _without_fragments(found: _Found, discovered: list[int], changes: Changes) -> list[int]:
    """The positions of the pooled modules, but for parts of what one condition has in full."""
    modules, is_one_sided = found.modules, changes.is_one_sided
    whole = [modules[k] for k in discovered if modules[k].found_by == "one condition"]
    return [
        position
        for position, module in enumerate(found.pooled)
        if not (is_one_sided[position] and any(map(module.is_mostly_in, whole)))
    ]


def _pair_tests(scores: RowScores, bins: Bins, modules: list[Module], pairs: np.ndarray) -> Tests:
    if not pairs.size:
        return Tests.none()
    changes = pair_changes(scores, bins, modules, pairs)
    pvalue = two_sided_pvalues(changes)
    return Tests.of(changes, pvalue, adjusted(pvalue))
