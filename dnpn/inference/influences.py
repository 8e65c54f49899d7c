"""The rows' influences on the correlations of many pairs of genes, summed within bundles.

Take two genes with the row scores x and y, whose correlation within a stratum is r. A row's
*influence* on r is `x y - r (x^2 + y^2) / 2`, or zero if the row lacks either gene. A *bundle* is a
set of rows that the tests always relabel together (see `contrast`). For each bundle and pair, this
module adds up the influences of the bundle's rows, each times its coefficient c.

Rows that share a stratum, a bundle, a coefficient and a weight form a *run*. A run adds

    c (X'Y - r (sum x^2 + sum y^2) / 2)

where X and Y are its rows x genes scores. So long runs cost one matrix product each. That holds as
long as each gene is either present or missing throughout a run. Otherwise, and where runs are
short, a compiled loop adds the rows one by one.

The runs' products also add up to each condition's correlations, which spares the edge test a pass.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._core.memory import at_once
from .._core.threads import checkpoint
from ..data.design import members
from ..methods.products import CrossProducts, cross_products
from . import _kernels
from .bins import combined, sum_by
from .row_scores import ScoreBlock, joined

_LONG_RUN = 8  # rows on average, from which a product for each run is faster than the loop
_PAIRS_AT_ONCE = 1024  # that are handed on: their sums and draws stay in the cache
_NO_SPREAD = np.float32(1e-20)


@dataclass(frozen=True)
class Band:
    """The scores of some genes, prepared once for all the pairs that they are in."""

    Z: np.ndarray  # rows x genes, with the rows sorted into runs, and zero for a gap
    kurtosis: np.ndarray  # of each gene
    design_effect: np.ndarray  # the variance of its units' sums, over that with independent rows
    squares: np.ndarray | None  # runs x genes: the sums of squares, if products can be used


@dataclass(frozen=True)
class _Labels:
    """One value for each of some sets of rows, sorted by stratum. A set is one row or one run."""

    stratum: np.ndarray
    bundle: np.ndarray
    coefficient: np.ndarray
    weights: np.ndarray  # 4 x sets: the sums of 1, c, c^2 and the rows' variances in the draws

    @cached_property
    def strata(self) -> list[slice]:
        bounds = np.searchsorted(self.stratum, np.arange(self.stratum[-1] + 2))
        return [slice(start, stop) for start, stop in pairwise(bounds)]

    @cached_property
    def by_bundle(self) -> np.ndarray:
        return np.argsort(self.bundle, kind="stable")


class Influences:
    """Adds up influences. The arguments are as in `Contrast`."""

    def __init__(
        self,
        stratum: np.ndarray,
        bundle: np.ndarray,
        coefficient: np.ndarray,
        variance: np.ndarray,
        weight: np.ndarray,
        owner: np.ndarray | None = None,
    ) -> None:
        order = np.lexsort((weight, coefficient, bundle, stratum))
        labels = [values[order] for values in (stratum, bundle, coefficient, weight)]
        is_first = np.r_[True, np.any([np.diff(values) != 0 for values in labels], axis=0)]
        self._position = np.empty_like(order)  # of each row, once they are sorted into runs
        self._position[order] = np.arange(len(order))
        self._bounds = np.flatnonzero(np.r_[is_first, True])
        first = order[is_first]
        c = coefficient[first]
        variances = np.add.reduceat(variance[order], self._bounds[:-1])
        weights = np.vstack([np.diff(self._bounds) * [c**0, c, c**2], variances])
        self._runs = _Labels(stratum[first], bundle[first], c.astype("f4"), weights.astype("f4"))
        self._in_conditions = (weight[first] * [c < 0, c > 0]).astype("f4")  # 2 x runs
        self._n_bundles = int(bundle.max()) + 1
        self._owner = None if owner is None else combined(stratum[first], owner[bundle[first]])

    def band(self, *parts: np.ndarray | ScoreBlock) -> Band:
        """Prepare rows x genes scores in single precision: one array, or blocks of the rows."""
        rows = np.arange(len(self._position))
        blocks = [
            part if isinstance(part, ScoreBlock) else ScoreBlock(rows, part) for part in parts
        ]
        Z, sizes = joined(*blocks, position=self._position), np.diff(self._bounds)
        n_present, totals, squares, fourth = _kernels.run_moments(Z, self._bounds)
        is_whole = ((n_present == 0) | (n_present == sizes[:, None])).all()
        has_products = is_whole and sizes.mean() >= _LONG_RUN
        spread = np.maximum(squares.sum(axis=0), _NO_SPREAD)
        if self._owner is not None:  # what a unit has in both conditions cancels
            signs = np.sign(self._runs.coefficient)[:, None]
            totals = sum_by(self._owner, self._owner.max() + 1, signs * totals)
        # Gaps hide their share of what a run's rows have in common.
        excess = np.square(totals).sum(axis=0) / spread - 1
        design_effect = 1 + excess * len(Z) / np.maximum(n_present.sum(axis=0), 1)
        kurtosis = fourth.sum(axis=0) / spread
        return Band(Z, kurtosis, design_effect, squares.astype("f4") if has_products else None)

    def sums(
        self, left: Band, right: Band, wanted: np.ndarray, products: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield some of the left x right `wanted` pairs at a time, and their bundles x pairs sums.

        The pairs are a 2 x pairs array of columns of the two bands. If both have `squares`, each
        condition's weighted products are added to `products`, which is 2 x left x right, for at
        least these pairs and each gene with itself.
        """
        first = np.where(wanted.any(axis=1), wanted.argmax(axis=1), wanted.shape[1])
        computed = np.arange(wanted.shape[1]) >= first[:, None]
        by_runs = left.squares is not None and right.squares is not None
        correlation = None if by_runs else self._correlations(left.Z, right.Z)
        n_pairs = at_once(4 * self._n_bundles) if by_runs else _PAIRS_AT_ONCE
        ends = computed.sum(axis=1).cumsum()
        n_steps = -(-ends[-1] // n_pairs)  # of equal size, since a narrow product is slow
        for genes in members(np.maximum(ends - 1, 0) * n_steps // max(ends[-1], 1)):
            some = slice(genes[0], genes[-1] + 1)
            j, k = np.nonzero(computed[some])
            sums = np.zeros((self._n_bundles, len(j)), np.float32)
            if correlation is None:
                self._add_runs(left, right, some, first[some], sums, products)
            else:
                rows, Z = self._rows, left.Z[:, some].copy()
                tile = Z, right.Z, first[some], correlation[:, some].copy()
                labels = rows.stratum, rows.coefficient, rows.bundle, rows.by_bundle
                _kernels.add_influences(*tile, *labels, sums)
            gene_pairs = np.array([j + some.start, k])
            if not (kept := wanted[tuple(gene_pairs)]).all():
                gene_pairs, sums = gene_pairs[:, kept], sums[:, kept]
            for part in _equal_parts(gene_pairs.shape[1]):
                checkpoint()
                yield gene_pairs[:, part], np.ascontiguousarray(sums[:, part])

    def cross_products(self, left: Band, right: Band, products: np.ndarray) -> CrossProducts:
        """Each condition's, given the `products` from `sums`. One row stands for each run."""
        sizes = np.diff(self._bounds)
        x, y = (np.sqrt(band.squares / sizes[:, None]) for band in (left, right))
        of_runs = cross_products(x, y, weights=self._in_conditions * sizes, gap=0)
        return of_runs._replace(products=products)

    def variance_ratio(self, left: Band, right: Band) -> np.ndarray:
        """Left x right: the draws' variance over the observed sum's, given which rows have a pair.

        It is 0 for a pair that no stratum has in both conditions.
        """
        if left.squares is not None and right.squares is not None:
            labels, present = self._runs, [left.squares != 0, right.squares != 0]
        else:
            labels, present = self._rows, [left.Z != 0, right.Z != 0]
        # Without gaps one column stands for all.
        m, n = (is_in[:, :1] if is_in.all() else is_in for is_in in present)
        observed, drawn = np.zeros((2, m.shape[1], n.shape[1]))
        for sets in labels.strata:
            others = n[sets].astype("f4")
            count, total, squares, own = ((w * m[sets].T) @ others for w in labels.weights[:, sets])
            observed += squares - total**2 / np.maximum(count, 1)
            drawn += own
        ratio = np.where(observed > 1e-4 * drawn, drawn / np.maximum(observed, _NO_SPREAD), 0.0)
        return np.broadcast_to(ratio, (left.Z.shape[1], right.Z.shape[1]))

    @cached_property
    def _rows(self) -> _Labels:
        runs, sizes = self._runs, np.diff(self._bounds)
        shares = runs.weights / sizes.astype("f4")
        parts = runs.stratum, runs.bundle, runs.coefficient, shares
        return _Labels(*(np.repeat(part, sizes, axis=-1) for part in parts))

    def _correlations(self, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
        """Strata x left x right: the correlations at which a stratum's influences sum to zero."""
        strata, has_gaps = self._rows.strata, not (X.all() and Y.all())
        correlation = np.empty((len(strata), X.shape[1], Y.shape[1]), np.float32)
        for number, rows in enumerate(strata):
            x, y = X[rows], Y[rows]
            correlation[number] = x.T @ y / (_spread(x * x, y * y) if has_gaps else len(x))
        return correlation

    def _add_runs(
        self,
        left: Band,
        right: Band,
        some: slice,
        first: np.ndarray,
        out: np.ndarray,
        weighted: np.ndarray | None,
    ) -> None:
        """Add the runs' influences on `some` left genes, each with the right ones from `first`."""
        assert left.squares is not None and right.squares is not None
        start = min(first.min(), some.start) if left is right else first.min()  # X'X is faster
        X, Y, runs = left.Z[:, some], right.Z[:, start:], self._runs
        for own in runs.strata:
            checkpoint()
            bounds = self._bounds[own.start : own.stop + 1].tolist()
            products = np.empty((len(bounds) - 1, X.shape[1], Y.shape[1]), np.float32)
            for product, (begin, end) in zip(products, pairwise(bounds), strict=True):
                np.matmul(X[begin:end].T, Y[begin:end], out=product)
            if weighted is not None:
                weighted[:, some, start:] += np.tensordot(self._in_conditions[:, own], products, 1)
            squares = left.squares[own, some].copy(), right.squares[own, start:].copy()
            correlation = products.sum(axis=0) / _spread(*squares)
            labels = runs.coefficient[own], runs.bundle[own]
            _kernels.add_runs(products, *squares, first - start, correlation, *labels, out)


def _spread(left_squares: np.ndarray, right_squares: np.ndarray) -> np.ndarray:
    """For each pair, the sum of `(x^2 + y^2) / 2` over the rows or runs that have both genes."""
    m, n = ((squares != 0).astype("f4") for squares in (left_squares, right_squares))
    return np.maximum((left_squares.T @ n + m.T @ right_squares) / 2, _NO_SPREAD)


def _equal_parts(n_pairs: int) -> list[slice]:
    n_parts = max(1, round(n_pairs / _PAIRS_AT_ONCE))
    bounds = (part * n_pairs // n_parts for part in range(n_parts + 1))
    return [slice(start, stop) for start, stop in pairwise(bounds) if stop > start]
