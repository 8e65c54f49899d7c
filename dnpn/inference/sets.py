"""The test for any difference, within each of many sets of genes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._core.runner import Job, Runner
from .comparison import Comparison
from .contrast import Contrast
from .permutations import PermutationSummary, Tile, tiles
from .pvalues import overall_scores, standardised

_LEADING = 5
_JOB_VALUES = 2**21


@dataclass(frozen=True)
class SetTest:
    scores: np.ndarray  # of each draw, the observed one first
    leading: np.ndarray  # the genes that differ most


def set_tests(
    comparison: Comparison, sets: list[np.ndarray], runner: Runner, on_done: Callable[[], object]
) -> Iterator[SetTest]:
    """One test for each set of two or more ascending genes, in order."""
    if not sets:
        return
    scores, contrast = comparison.scores, comparison.contrast
    work = ((k, tile) for k, genes in enumerate(sets) for tile in tiles(scores, genes, None))
    jobs: Iterator[Job] = (((contrast, some), [None]) for some in _batches(work))
    number, summary = 0, PermutationSummary.empty(sets[0], contrast.n_draws)
    with runner.map(_summarise, jobs, label=None, total=0) as results:
        for owner, part in (item for result in results for item in result):
            if owner != number:
                yield _test(summary)
                on_done()
                number, summary = owner, PermutationSummary.empty(sets[owner], contrast.n_draws)
            summary.add(part)
    on_done()
    yield _test(summary)


def _batches(work: Iterator[tuple[int, Tile]]) -> Iterator[list[tuple[int, Tile]]]:
    """Small tiles travel together."""
    batch, size = [], 0
    for item in work:
        batch.append(item)
        size += item[1].scores[0].size + item[1].scores[1].size
        if size >= _JOB_VALUES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _summarise(
    data: tuple[Contrast, list[tuple[int, Tile]]], _: None
) -> list[tuple[int, PermutationSummary]]:
    return [(owner, tile.summarise(data[0], with_pairs=False)) for owner, tile in data[1]]


def _test(summary: PermutationSummary) -> SetTest:
    order = np.argsort(-standardised(summary.squares)[:, 0], kind="stable")
    scores = overall_scores(summary.largest, summary.squares.sum(axis=0))
    return SetTest(scores, summary.genes[order[:_LEADING]])
