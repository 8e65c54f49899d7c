"""StARS (Liu, Roeder and Wasserman 2010), evaluated exactly on the subsamples' own knots.

At a penalty, let t be the share of the subsamples whose network has a certain pair as an edge. The
*instability* is the mean of `2 t (1 - t)` over all pairs. StARS selects the smallest penalty down
to which the instability stays within a threshold.
"""

import copy
from dataclasses import dataclass

import numpy as np

from .._core.runner import Runner
from ..path.interfaces import Held
from ..path.solution import Trace
from ..path.solver import Limits, Tracer

_FEW_GENES = 500  # up to here paths are cheap, and the curve is taken far past the threshold
_FEW_EDGES = 400  # beyond these, a path goes no further than the selection needs
# A stretch aims this far beyond the threshold, at up to so many times the edges. Both affect only
# the time: a stretch that falls short is followed by another.
_BEYOND, _MOST_GROWTH = 1.15, 3
_CUT_SHORT = "max_edges", "lambda_min"  # the ends from which a path can go on


@dataclass(frozen=True)
class Stars:
    """The instability curve, and where each subsample holds each edge of the full path."""

    n_subsamples: int
    share: float
    threshold: float
    lambdas: np.ndarray  # decreasing: where the instability rises
    instability: np.ndarray  # the largest so far, just below each of `lambdas`
    end: float  # nothing is known below this penalty
    entries: np.ndarray  # with `upper` and `lower`: a path entry, and a stretch that holds it
    upper: np.ndarray
    lower: np.ndarray

    @property
    def passed(self) -> bool:
        """Whether the instability exceeds the threshold before the paths end."""
        return bool(self.instability.max(initial=0) > self.threshold)

    @property
    def selected(self) -> float:
        """The smallest penalty at which the instability is within the threshold."""
        return float(self.lambdas[self.instability > self.threshold].max(initial=self.end))

    def stability(self, lam: float, n_entries: int) -> np.ndarray:
        """The share of subsamples that have each entry at `lam`; NaN if they end above it."""
        if lam < self.end:
            return np.full(n_entries, np.nan)
        present = self.entries[(self.lower < lam) & (lam < self.upper)]
        return np.bincount(present, minlength=n_entries) / self.n_subsamples


def run_stars(
    path: Trace,
    losses: list[Held],
    share: float,
    threshold: float,
    runner: Runner,
    n_pairs: int,
) -> Stars:
    """Follow the subsamples' paths a stretch at a time, until the threshold is passed.

    A packed loss is unpacked only while its path is followed. One that is listed several times is
    followed once.
    """
    subsamples = _Subsamples(losses, runner)
    most, lowest = 100 + 4 * int(path.edge_counts.max()), float(path.knots[-1])
    # No path with under a quarter of `ample` edges can pass the threshold, and most need a third.
    ample = 20 + int(2 * threshold * n_pairs)
    is_small = path.n_genes <= _FEW_GENES
    budget, aim = ample if is_small else 20 + int(0.4 * ample), lowest
    while True:
        paths = subsamples.advance(Limits(min(budget, most), aim))
        stars = _summarise(path, paths, share, threshold, n_pairs)
        shortest = max(paths, key=lambda own: (own.knots[-1], own.edge_counts[-1]))
        can_go_on = shortest.stop_reason in _CUT_SHORT and stars.end > lowest
        if stars.passed or budget >= most or not can_go_on:
            break
        # The instability grows about as the edges do.
        reached = max(stars.instability.max(initial=0) / threshold, 1 / _MOST_GROWTH)
        budget = int(budget * _BEYOND / reached) + 1
        aim = max(_penalty_at(shortest, budget), lowest) if budget < most else lowest
    if is_small or not stars.passed or not can_go_on or budget >= _FEW_EDGES:
        return stars
    paths = subsamples.advance(Limits(min(most, _FEW_EDGES), _somewhat_below(path, stars.selected)))
    return _summarise(path, paths, share, threshold, n_pairs)


def _penalty_at(path: Trace, n_edges: int) -> float:
    """Where a path would have so many edges, if each doubling of them took as long as the last.

    The curve ends with the shortest path, so the others need go no further than that one will.
    """
    count, end = max(path.edge_counts[-1], 1), path.knots[-1]
    halfway = path.knots[np.argmax(path.edge_counts >= count / 2)]
    return float(end * (end / halfway) ** np.log2(n_edges / count)) if end < halfway else 0.0


class _Subsamples:
    """The subsamples' paths, each of which resumes where it stopped.

    A cluster's workers keep the losses. Any other executor would be sent them for every stretch,
    so local threads take its place.
    """

    def __init__(self, losses: list[Held], runner: Runner) -> None:
        self._runner = runner if runner.cluster else runner.local()
        self._listed = list(map(id, losses))
        distinct = dict(zip(self._listed, losses, strict=True))
        self._losses = {key: self._runner.share(loss) for key, loss in distinct.items()}
        self._tracers = {key: Tracer() for key in distinct}
        self._paths: dict[int, Trace] = {}

    def advance(self, limits: Limits) -> list[Trace]:
        """Take each path on to `limits`, and return them all."""
        behind = [key for key in self._losses if self._is_behind(key, limits)]
        tasks = [(self._losses[key], self._tracers[key], limits) for key in behind]
        results = self._runner.results(_advanced, tasks, label="StARS", total=len(behind))
        for key, (tracer, path) in zip(behind, results, strict=True):
            self._tracers[key], self._paths[key] = tracer, path
        return [self._paths[key] for key in self._listed]

    def _is_behind(self, key: int, limits: Limits) -> bool:
        path = self._paths.get(key)
        return not path or (path.stop_reason in _CUT_SHORT and path.knots[-1] > limits.lambda_min)


def _advanced(loss: Held, tracer: Tracer, limits: Limits) -> tuple[Tracer, Trace]:
    """The task. If a cluster runs it again, it must find its tracer as it was."""
    tracer = copy.deepcopy(tracer)
    return tracer, tracer.advance(loss.unpacked(), limits)


def _somewhat_below(path: Trace, selected: float) -> float:
    """The penalty with twice the selected edges, and at least 20 more: plots read that far."""
    n_edges = int(np.count_nonzero(path.at(selected)[path.is_edge]))
    beyond = (path.edge_counts > max(2 * n_edges, n_edges + 20)) & (path.knots < selected)
    return float(path.knots[beyond].max(initial=path.knots[-1]))


def _summarise(
    path: Trace, subsampled: list[Trace], share: float, threshold: float, n_pairs: int
) -> Stars:
    n_subsamples = len(subsampled)
    end = max(float(other.knots[-1]) for other in subsampled)
    pairs, upper, lower = map(np.concatenate, zip(*map(_edge_spans, subsampled), strict=True))

    # Each pair's number of subsamples c after each of its events, and the change in c (K - c).
    lambdas, steps = np.concatenate([upper, lower]), np.repeat([1, -1], len(pairs))
    order = np.lexsort((-lambdas, np.tile(pairs, 2)))
    lambdas, steps = lambdas[order], steps[order]
    after = np.cumsum(steps)
    before = after - steps
    changes = after * (n_subsamples - after) - before * (n_subsamples - before)

    # Their running total as the penalty falls, made monotone.
    knots, index = np.unique(-lambdas, return_inverse=True)
    totals = np.maximum.accumulate(np.bincount(index, changes, len(knots)).cumsum())
    rises = (np.diff(totals, prepend=0) > 0) & (-knots > end)
    instability = totals[rises] * 2 / (n_subsamples**2 * n_pairs)

    known = {pair: entry for entry, pair in enumerate(_pairs(path).tolist())}
    entries = np.array([known.get(pair, -1) for pair in pairs.tolist()], np.int64)
    spans = (array[(entries >= 0) & (upper > end)] for array in (entries, upper, lower))
    return Stars(n_subsamples, share, threshold, -knots[rises], instability, end, *spans)


def _pairs(path: Trace) -> np.ndarray:
    return path.rows * path.n_genes + path.columns


def _edge_spans(path: Trace) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    entry, upper, lower = path.spans
    is_edge = path.is_edge[entry]
    return _pairs(path)[entry[is_edge]], upper[is_edge], lower[is_edge]
