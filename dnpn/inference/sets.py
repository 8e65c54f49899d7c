"""The test for any difference, within each of many sets of genes.

A set's statistic is that of the global test, on the pairs within the set: for each draw, the more
unusual of the largest squared z statistic and the sum of all (see `pvalues.overall_scores`).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._core.memory import at_once
from ..data.design import members
from .comparison import Comparison
from .contrast import Contrast
from .permutations import (
    Detail,
    PermutationSummary,
    bands,
    share,
    summarise_genes,
    summarise_tile,
    tiles,
)
from .pvalues import overall_scores, standardised

_LEADING = 5  # genes of a set that its row of the table names
# The genes in the sets of one task, on average: more would leave threads idle, and fewer gather the
# rows more often. A larger set gets a task for each tile.
_TASK_GENES = 640


@dataclass(frozen=True)
class SetTest:
    scores: np.ndarray  # of each draw, the observed one first
    leading: np.ndarray  # the genes that differ most


def set_tests(comparison: Comparison, sets: list[np.ndarray]) -> Iterator[tuple[int, SetTest]]:
    """Yield the number and the test of each set of two or more ascending genes."""
    scores, contrast = comparison.scores, share(comparison.scores, comparison.contrast)
    most = int(np.clip(2 * at_once(4 * scores.n_rows), 64, _TASK_GENES))
    sizes = np.array([len(genes) for genes in sets])
    small = np.flatnonzero(sizes <= most)
    batches = [small[own].tolist() for own in members(sizes[small].cumsum() // most) if len(own)]

    def tasks() -> Iterator[tuple]:
        for numbers in batches:
            genes = np.unique(np.concatenate([sets[number] for number in numbers]))
            yield contrast, [sets[number] for number in numbers], genes, scores.gathered(genes)

    for numbers, tests in zip(batches, scores.runner.results(_test_sets, tasks()), strict=True):
        yield from zip(numbers, tests, strict=True)
    for number, genes in enumerate(sets):
        if len(genes) > most:
            summary = summarise_genes(scores, contrast, genes, None, Detail.GENES)
            assert summary is not None
            yield number, _test(summary)


def _test_sets(
    contrast: Contrast, sets: list[np.ndarray], genes: np.ndarray, Z: np.ndarray
) -> list[SetTest]:
    """Z has all rows' scores of `genes`, which include those of every set."""
    tests = []
    for own in sets:
        parts = bands(own, len(Z))
        columns = (np.take(Z, np.searchsorted(genes, part), axis=1) for part in parts)
        prepared = list(map(contrast.influences.band, columns))
        summaries = []
        for tile in tiles(parts, None):
            left, right = (prepared[number] for number in tile.numbers)
            summaries.append(summarise_tile(contrast, tile, left, right, Detail.GENES))
        tests.append(_test(reduce(PermutationSummary.add, summaries)))
    return tests


def _test(summary: PermutationSummary) -> SetTest:
    squares = summary.squares.astype(float, copy=False)
    order = np.argsort(-standardised(squares)[:, 0], kind="stable")
    scores = overall_scores(summary.largest, squares.sum(axis=0))
    return SetTest(scores, summary.genes[order[:_LEADING]])
