"""The whole analysis of one comparison: search for modules, then test them and their pairs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.messages import Notes, counted
from ..inference.change import describe_change
from ..inference.comparison import Comparison
from ..inference.pvalues import adjusted
from ..inference.row_scores import ScoreBlock
from .bins import Bins, Changes, ratio
from .covariance import Covariance
from .module import FEWEST_GENES, Module
from .pooled import MOST_MODULES, leading_components, pooled_modules
from .statistics import module_bins, pair_changes, strength_changes, two_sided_pvalues

N_SHOWN = 30  # leading genes of a module whose correlations are kept: as many as a plot can name


@dataclass(frozen=True, eq=False)
class Tests:
    """One family of tests: of the modules' strengths, or of their pairs."""

    values: np.ndarray  # 2 x tests: the reference's and the group's
    change: list[str]
    pvalue: np.ndarray
    qvalue: np.ndarray

    @classmethod
    def of(cls, changes: Changes, pvalue: np.ndarray, qvalue: np.ndarray) -> "Tests":
        words = describe_change(*changes.values, *changes.errors)
        return cls(changes.values, list(words), pvalue, qvalue)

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

    @classmethod
    def none(cls) -> "Findings":
        return cls([], Tests.none(), np.empty((2, 0), np.int64), Tests.none(), [])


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
    covariance = Covariance.pooled(comparison)
    components = leading_components(covariance, n_modules or MOST_MODULES, rng)
    modules = pooled_modules(covariance, components)
    if not modules:
        notes.add(
            f"No modules: no {FEWEST_GENES} genes vary together by more than noise does in "
            f"{counted(scores.n_rows, 'row')}. More rows, or more variable genes, may show some."
        )
        return Findings.none()
    changes = strength_changes(scores, bins, modules)
    pvalue = two_sided_pvalues(changes)
    strengths = Tests.of(changes, pvalue, adjusted(pvalue))
    pairs, pair_tests = np.array(np.triu_indices(len(modules), 1)), Tests.none()
    if pairs.size:
        changes = pair_changes(scores, bins, modules, pairs)
        pvalue = two_sided_pvalues(changes)
        pair_tests = Tests.of(changes, pvalue, adjusted(pvalue))
    return Findings(modules, strengths, pairs, pair_tests, _correlations(comparison, bins, modules))


def _correlations(
    comparison: Comparison, bins: Bins, modules: Sequence[Module]
) -> list[np.ndarray]:
    """For each module, the correlations of its leading genes in each condition."""
    scores, leading = comparison.scores, [module.genes[:N_SHOWN] for module in modules]
    genes = np.unique(np.concatenate(leading))
    columns = [np.searchsorted(genes, own) for own in leading]
    balance = bins.balance[bins.of_row].astype(np.float32)
    sums = scores.total(_cross_products, columns, balance, genes=genes)
    matrices = []
    for own, (cross, squares) in zip(leading, sums, strict=True):
        reliability = np.outer(scores.reliability[own], scores.reliability[own])
        matrix = ratio(cross, np.sqrt(squares * squares.mT * reliability))
        matrix[:, np.arange(len(own)), np.arange(len(own))] = 1
        matrices.append(np.clip(matrix, -1, 1).astype(np.float32))
    return matrices


def _cross_products(
    block: ScoreBlock, columns: list[np.ndarray], balance: np.ndarray
) -> tuple[np.ndarray, ...]:
    """For each set of columns, 2 x conditions x genes x genes: the products, and the squares."""
    weights = np.maximum(np.outer([-1, 1], balance[block.rows]), 0).astype(np.float32)[:, None]
    parts = (block.Z[:, own] for own in columns)
    return tuple(
        np.array([(weights * Z.T) @ Z, (weights * Z.T**2) @ np.abs(np.sign(Z))], float)
        for Z in parts
    )
