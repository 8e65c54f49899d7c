"""Estimates of the candidates' changes, with standard errors from one pass over the rows.

To first order, the error of a regression's change d is a sum over rows of their *influences*

    residual * lever - sum_s h_s (e_s^2 - 1) / 2

The second part is there because the scales are estimated too: e_s is gene s's own residual, and h_s
the slope of d in that gene's variance. Influences are summed within replicates and then squared,
which is the sandwich estimate, so it holds for heavy tails, paired samples and donors alike.

Each of an edge's two genes gives an estimate. Their mean is the edge's, and what they disagree by
beyond chance is added to its variance, as in a random-effects meta-analysis (DerSimonian and Laird
1986). An echo of another change shows from one of its genes only, and so gets a t of about 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._core.threads import checkpoint
from ...data.design import Role
from ..comparison import Comparison
from ..row_scores import ScoreBlock
from .model import Model, Regression
from .moments import WeightedSums

_ROWS_AT_ONCE = 240  # so that their values stay in the cache
# Of a gene's variance: about one standard error with 400 rows. It decides only the summary's note.
_NOTABLE_SHRINKAGE = 0.05
_LARGEST_PARTIAL = 0.9  # estimates can exceed 1, where z is infinite


@dataclass(frozen=True)
class Estimates:
    """The last axis of each array runs over the candidates."""

    partial: np.ndarray  # 2 x edges: each condition's partial correlation
    partial_error: np.ndarray
    change: np.ndarray  # the group's minus the reference's
    error: np.ndarray
    degrees_of_freedom: np.ndarray
    is_shrunk: bool


@dataclass(frozen=True)
class Influence:
    """One condition's influences on many estimates, as weights of the genes."""

    residual: WeightedSums  # one for each estimate, as is the next
    lever: WeightedSums
    own_residuals: WeightedSums  # one for each gene: e_s
    of_scales: np.ndarray  # genes x estimates, as is the next
    of_squares: np.ndarray  # takes each gene's noise out of its own square

    @classmethod
    def of_both(cls, model: Model, fits: list[Regression]) -> list["Influence"]:
        variables, genes = model.variables, [fit.terms.genes for fit in fits]

        def sums(weights: list[np.ndarray]) -> tuple[list[WeightedSums], np.ndarray]:
            """Each condition's sums with these weights, and their covariances with the genes."""
            pairs = [(fit.terms, own) for fit, own in zip(fits, weights, strict=True)]
            with_genes = [variables.covariance_with_genes(*pair) for pair in pairs]
            on_columns = [own @ terms.basis.T for terms, own in pairs]
            return variables.sums(genes, on_columns), np.stack(with_genes, -1, dtype=np.float32)

        residual, with_residual = sums([fit.residual for fit in fits])
        lever, with_lever = sums([fit.levers[2] for fit in fits])
        return [
            cls._of(model, side, residual[side], lever[side], with_residual[side], with_lever[side])
            for side in (0, 1)
        ]

    @classmethod
    def _of(
        cls,
        model: Model,
        side: int,
        residual: WeightedSums,
        lever: WeightedSums,
        with_residual: np.ndarray,
        with_lever: np.ndarray,
    ) -> "Influence":
        """The last two are genes x estimates: each gene's covariance with the two sums."""
        a, b, own = residual.written_out().T, lever.written_out().T, model.residuals[side]
        slope, presence = a * with_lever + b * with_residual, model.moments.presence[side]
        unit = 1 / (model.scale[side] * presence)  # from a score to the model's scale
        noise = (model.moments.noise[side] * presence * unit**2).astype(np.float32)[:, None]
        of_squares = noise * (own.written_out().T ** 2 @ slope / 2 - a * b)
        return cls(residual.times(unit), lever.times(unit), own.times(unit), -slope / 2, of_squares)

    def summed(self, Z: np.ndarray, grouping: sparse.csr_array) -> np.ndarray:
        """`grouping` times the rows x estimates influences, up to a constant for each estimate."""
        products = np.empty((len(Z), self.of_scales.shape[1]), np.float32)
        own_squares = np.empty(Z.shape, np.float32)
        for start in range(0, len(Z), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            x = np.ascontiguousarray(Z[rows].T)
            products[rows] = (self.residual.of(x) * self.lever.of(x)).T
            own_squares[rows] = np.square(self.own_residuals.of(x)).T
        sums = grouping @ products + (grouping @ own_squares) @ self.of_scales
        if self.of_squares.any():
            sums += (grouping @ np.square(Z)) @ self.of_squares
        return sums


def estimate(
    model: Model, comparison: Comparison, gene_pairs: np.ndarray, partners: list[list[int]]
) -> Estimates:
    """Of 2 x edges pairs of the model's genes, each allowing for its genes' other `partners`."""
    moments, n_edges = model.moments, gene_pairs.shape[1]
    both_ways = np.hstack([gene_pairs, gene_pairs[::-1]]).T.tolist()
    fits = [model.regression(gene, partners[gene], other) for gene, other in both_ways]
    # Both are 3 x 2 x edges: the reference's, the group's and the change, from either gene.
    values = np.transpose([fit.estimates for fit in fits]).reshape(3, 2, n_edges)
    gaussian = np.transpose([fit.variances(moments.n_rows) for fit in fits]).reshape(3, 2, n_edges)

    first, second = np.split(_bundle_sums(model, comparison, fits), 2, axis=1)
    sums = np.hstack([(first + second) / 2, first - second])
    measured, of_gap = _variances(comparison, sums).reshape(2, n_edges)
    shared = np.array(list(map(model.covariance_of_changes, fits[:n_edges], fits[n_edges:])))
    expected = gaussian[2].sum(axis=0) / 4 + np.maximum(shared, 0) / 2
    # A measured variance is noisy, and where it is low by chance it would make a discovery. So none
    # may be below the Gaussian one times their median ratio. Only pairing can take that below 1.
    ratio = np.median(measured / expected)
    ratio = ratio if Role.BOTH in comparison.replicates.role else max(ratio, 1)
    floor = ratio * expected if comparison.donors is None else 0  # theirs are moderated
    variance = np.maximum(measured, floor)
    partial = np.clip(values[:2].mean(axis=1), -1, 1)

    n_parameters = np.reshape([fit.n_parameters for fit in fits], (2, n_edges, 2)).mean(axis=0).T
    inflation, degrees_of_freedom = _small_samples(model, comparison, gene_pairs, n_parameters)
    disagreement = np.maximum((values[2, 0] - values[2, 1]) ** 2 - of_gap * inflation, 0) / 4
    variance *= inflation * _as_on_fishers_scale(partial, moments.n_rows)
    shrinkage = np.median([fit.terms.shrinkage for fit in fits])
    shrinkage += np.median(moments.noise_left[gene_pairs])
    return Estimates(
        partial=partial,
        partial_error=np.sqrt(gaussian[:2].mean(axis=1) * np.maximum(measured / expected, ratio)),
        change=values[2].mean(axis=0),
        error=np.sqrt(variance + disagreement),
        degrees_of_freedom=degrees_of_freedom,
        is_shrunk=bool(shrinkage > _NOTABLE_SHRINKAGE),
    )


def _as_on_fishers_scale(partial: np.ndarray, n_rows: np.ndarray) -> np.ndarray:
    """The factor of each variance that gives the change the t statistic of Fisher's z, or 1.

    A correlation that is large by chance also seems precise: its variance is `(1 - r^2)^2 / n`.
    With equal conditions that cancels out, but in a small one it would make false discoveries.
    """
    r = np.clip(partial, -_LARGEST_PARTIAL, _LARGEST_PARTIAL)
    slope = (np.diff(np.arctanh(r), axis=0)[0] + 1e-9) / (r[1] - r[0] + 1e-9)
    return np.maximum(1, 1 / (slope**2 * np.average((1 - r**2) ** 2, 0, 1 / n_rows)))


def _bundle_sums(model: Model, comparison: Comparison, fits: list[Regression]) -> np.ndarray:
    """Bundles x estimates: the centred influences, summed with the rows' coefficients."""
    replicates, bundle = comparison.replicates, comparison.contrast.bundle
    condition, cell = replicates.condition, 2 * replicates.stratum + replicates.condition
    coefficient = replicates.coefficient
    coefficient = coefficient / np.bincount(condition, np.abs(coefficient))[condition]
    n_bundles, n_cells = bundle.max() + 1, 2 * (replicates.stratum.max() + 1)
    rows = Rows(bundle, n_bundles + cell, condition, coefficient, n_bundles + n_cells)
    influences = Influence.of_both(model, fits)
    total = comparison.scores.total(_block_sums, rows, influences, genes=model.moments.genes)
    sums, cell_totals = np.split(total, [n_bundles])

    # Neither a condition's mean is noise, nor what a stratum then has in both conditions.
    sizes = np.bincount(cell, minlength=n_cells).reshape(-1, 2, 1)
    weights = np.bincount(cell, np.abs(coefficient), n_cells).reshape(-1, 2, 1)
    means = cell_totals.reshape(-1, 2, len(fits)) / np.maximum(sizes, 1)
    of_condition = (weights * means).sum(axis=0)
    of_stratum = (sizes * (means - of_condition)).sum(axis=1) / sizes.sum(axis=1)
    centres = (of_condition + of_stratum[:, None]).reshape(n_cells, -1)
    return sums - sparse.csr_array((coefficient, (bundle, cell)), (n_bundles, n_cells)) @ centres


@dataclass(frozen=True)
class Rows:
    """For each row, the two sums that it goes into. A *cell* is one condition of a stratum."""

    bundle: np.ndarray
    cell: np.ndarray  # numbered after the bundles
    condition: np.ndarray
    coefficient: np.ndarray
    n_sums: int


def _block_sums(block: ScoreBlock, rows: Rows, influences: list[Influence]) -> np.ndarray:
    """Sums x estimates. A bundle's sum has the rows' coefficients, and a cell's is plain."""
    total = np.zeros((rows.n_sums, influences[0].of_scales.shape[1]))
    for side, influence in enumerate(influences):
        checkpoint()
        is_own = rows.condition[block.rows] == side
        own = block.rows[is_own]
        sums, places = np.unique([rows.bundle[own], rows.cell[own]], return_inverse=True)
        factors = np.concatenate([rows.coefficient[own], np.ones(len(own))]).astype(np.float32)
        entries = places.ravel(), np.tile(np.arange(len(own)), 2)
        grouping = sparse.csr_array((factors, entries), (len(sums), len(own)))
        # The levers carry the condition's sign, and so do the coefficients.
        total[sums] += (2 * side - 1) * influence.summed(block.Z[is_own], grouping)
    return total


def _variances(comparison: Comparison, sums: np.ndarray) -> np.ndarray:
    """Of the total of each column of `_bundle_sums`."""
    if (donors := comparison.donors) is None:
        return np.square(sums).sum(axis=0) + 1e-30
    mass = np.abs(comparison.replicates.coefficient).sum() / 2  # back to the donors' own scale
    sums = (sums * mass).astype(np.float32)
    # The prior was learned on plain correlations. Donors can add more to partial ones.
    of_rows, of_donors = (np.square(M @ sums).sum(axis=0) for M in (donors.within, donors.between))
    factor = max(donors.prior_factor, float(np.mean(of_donors / (of_rows + 1e-30))))
    return replace(donors, prior_factor=factor).variance(sums).astype(float) / mass**2


def _small_samples(
    model: Model, comparison: Comparison, gene_pairs: np.ndarray, n_parameters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The factor by which each measured variance is too small, and its degrees of freedom.

    Residuals are smaller than errors by the share of the replicates that centring and the
    regression have used. The degrees of freedom are Welch's, of what is left.
    """
    moments, (j, k) = model.moments, gene_pairs
    overlap = moments.overlap[:, j, k]
    n = moments.n_replicates[:, None] * overlap
    n_left = np.maximum(n * (1 - comparison.scores.leverage) - n_parameters, 0.5)
    shares = (1 / n) / (1 / n).sum(axis=0)
    # Influences take two genes' gaps to be independent. Fewer rows than that may have both.
    crowding = np.maximum(moments.presence[:, j] * moments.presence[:, k] / overlap, 1)
    inflation = np.sum(shares * crowding * n / n_left, axis=0)
    df = np.maximum(1 / np.sum(shares**2 / n_left, axis=0), 1)
    most = comparison.donors.total_df if comparison.donors else comparison.contrast.bundle.max()
    return inflation, np.minimum(df, most)
