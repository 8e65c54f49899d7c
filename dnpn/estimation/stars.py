"""StARS (Liu, Roeder and Wasserman 2010), evaluated exactly on the subsamples' own knots."""

from dataclasses import dataclass

import numpy as np

from .._runner import Runner
from ..path.loss import Loss
from ..path.solution import Trace
from ..path.solver import Limits, trace_path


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
    path: Trace, losses: list[Loss], share: float, threshold: float, runner: Runner
) -> Stars:
    """Follow the subsamples' paths, twice as far each time, until the threshold is passed."""
    n_genes = path.n_genes
    n_pairs = n_genes * (n_genes - 1) // 2
    budget = 20 + int(2 * threshold * n_pairs)
    most = 100 + 4 * int(path.edge_counts.max())
    paths: dict[int, Trace] = {}
    unfinished = list(range(len(losses)))
    while True:
        limits = Limits(min(budget, most), float(path.knots[-1]))
        jobs = [(losses[k], [limits]) for k in unfinished]
        with runner.local().map(trace_path, jobs, label="StARS", total=len(jobs)) as results:
            paths.update(zip(unfinished, results, strict=True))
        stars = _summarise(path, list(paths.values()), share, threshold)
        unfinished = [k for k in paths if paths[k].stop_reason == "max_edges"]
        if (
            stars.passed
            or budget >= most
            or all(paths[k].knots[-1] < stars.end for k in unfinished)
        ):
            return stars
        budget *= 2


def _summarise(path: Trace, subsampled: list[Trace], share: float, threshold: float) -> Stars:
    n_genes, n_subsamples = path.n_genes, len(subsampled)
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
    instability = totals[rises] * 4 / (n_subsamples**2 * n_genes * (n_genes - 1))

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
