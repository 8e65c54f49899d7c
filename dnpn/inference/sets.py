"""The test for any difference, within each of many sets of genes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._runner import Job, Runner
from .comparison import Comparison
from .contrast import Contrast
from .pvalues import overall_scores, standardised
from .tally import Tally, Tile, tiles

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
    number, tally = 0, Tally.empty(sets[0], contrast.n_draws)
    with runner.map(_tally, jobs, label=None, total=0) as results:
        for owner, part in (item for result in results for item in result):
            if owner != number:
                yield _test(tally)
                on_done()
                number, tally = owner, Tally.empty(sets[owner], contrast.n_draws)
            tally.add(part)
    on_done()
    yield _test(tally)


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


def _tally(data: tuple[Contrast, list[tuple[int, Tile]]], _: None) -> list[tuple[int, Tally]]:
    return [(owner, tile.tally(data[0], with_pairs=False)) for owner, tile in data[1]]


def _test(tally: Tally) -> SetTest:
    order = np.argsort(-standardised(tally.squares)[:, 0], kind="stable")
    scores = overall_scores(tally.largest, tally.squares.sum(axis=0))
    return SetTest(scores, tally.genes[order[:_LEADING]])
