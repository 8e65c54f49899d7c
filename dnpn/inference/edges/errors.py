"""Estimates of the candidates' changes, with standard errors from one pass over the rows.

To first order, the error of a regression's change d is a sum over rows of their *influences*

    residual * lever - sum_s h_s (e_s^2 - 1) / 2

The second part is there because the scales are estimated too: e_s is gene s's own residual, and h_s
the slope of d in that gene's variance. Influences are summed within replicates and then squared,
which is the sandwich estimate, so it holds for heavy tails, paired samples and donors alike.

Each of an edge's two genes gives an estimate. Their mean is the edge's, though a gene with more
counting noise counts for less. What they disagree by beyond chance is added to the variance, as in
a random-effects meta-analysis (DerSimonian and Laird 1986). That guards against one kind of false
edge: if the link of A and B changes, then so does A's coefficient on a gene C that resembles B. But
C's coefficient on A does not, so the two estimates disagree, and the edge A-C gets a t of about 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._core.threads import checkpoint
from ...data.design import Role
from ..comparison import Comparison
from ..row_scores import ScoreBlock
from .model import Model
from .regressions import WeightedSums

_ROWS_AT_ONCE = 240  # so that their values stay in the cache
# Of a gene's variance: about one standard error with 400 rows. It decides only the summary's note.
_NOTABLE_SHRINKAGE = 0.05
_LARGEST_PARTIAL = 0.9  # estimates can exceed 1, where z is infinite


@dataclass(frozen=True)
class Estimates:
    """The last axis of each array runs over the candidates."""

    partial: np.ndarray  # 2 x edges: each condition's partial correlation
    change: np.ndarray  # the group's minus the reference's
    error: np.ndarray
    degrees_of_freedom: np.ndarray
    is_shrunk: bool


def estimate(
    model: Model, comparison: Comparison, gene_pairs: np.ndarray, partners: list[list[int]]
) -> Estimates:
    """Of 2 x edges pairs of the model's genes, each allowing for its genes' other `partners`."""
    moments, n_edges = model.moments, gene_pairs.shape[1]
    both_ways = np.hstack([gene_pairs, gene_pairs[::-1]]).T.tolist()
    terms = [model.terms(gene, partners[gene], other) for gene, other in both_ways]
    fits = model.variables.regress(terms, comparison.scores.runner)
    influences, gaussian = zip(
        *(Influence.of(model, side, fits.residual[side], fits.lever[side]) for side in (0, 1)),
        strict=True,
    )
    # In these arrays, the axis before the edges runs over an edge's two genes.
    coefficients = fits.coefficient.reshape(2, 2, -1)
    changes = coefficients[1] - coefficients[0]
    sums = _bundle_sums(model, comparison, list(influences)).reshape(-1, 2, n_edges)
    noisiness = (1 / moments.n_rows @ fits.observed_variance).reshape(2, -1)
    weights = noisiness[::-1] / noisiness.sum(axis=0)

    columns = np.hstack([np.sum(weights * sums, axis=1), sums[:, 0] - sums[:, 1]])
    measured, of_gap = _variances(comparison, columns).reshape(2, n_edges)
    if comparison.donors is None:  # theirs are moderated
        measured = _floored(comparison, measured, np.add(*gaussian), weights)
    n_parameters = fits.n_parameters.reshape(2, 2, -1).mean(axis=1)
    inflation, degrees_of_freedom = _small_samples(model, comparison, gene_pairs, n_parameters)
    partial = np.clip(np.sum(weights * coefficients, axis=1), -1, 1)
    variance = measured * inflation * _as_on_fishers_scale(partial, moments.n_rows)
    disagreement = _disagreement(model, gene_pairs, changes, of_gap * inflation)
    shrinkage = np.median(fits.shrinkage.max(axis=0)) + np.median(moments.noise_left[gene_pairs])
    return Estimates(
        partial=partial,
        change=np.sum(weights * changes, axis=0),
        error=np.sqrt(variance + disagreement),
        degrees_of_freedom=degrees_of_freedom,
        is_shrunk=bool(shrinkage > _NOTABLE_SHRINKAGE),
    )


@dataclass(frozen=True)
class Influence:
    """One condition's influences on many estimates, as weights of the genes' scores."""

    residual: WeightedSums  # one for each estimate, as is the next
    lever: WeightedSums
    own_residuals: WeightedSums  # one for each gene: e_s
    of_scales: np.ndarray  # genes x estimates, as is the next
    of_squares: np.ndarray  # takes each gene's noise out of its own square

    @classmethod
    def of(
        cls, model: Model, side: int, residual: WeightedSums, lever: WeightedSums
    ) -> tuple["Influence", np.ndarray]:
        """With 3 x edges figures that hold if the rows are independent and Gaussian.

        They are the variances of each edge's two estimates, and their covariance, with the scales
        taken as known. The first estimates of all edges come before the second ones.
        """
        moments, own = model.moments, model.residuals[side]
        R, noise = moments.correlation[side], moments.noise[side].astype(np.float32)
        # Each is estimates x genes: a sum's weights, and its covariances with the genes.
        a, b = residual.written_out(), lever.written_out()
        with_a, with_b = residual.of(R), lever.of(R)
        slope, presence = a * with_b + b * with_a, moments.presence[side].astype(np.float32)
        of_squares = noise / presence * (slope @ own.written_out() ** 2 / 2 - a * b)
        sums = residual.times(1 / presence), lever.times(1 / presence), own.times(1 / presence)

        weights = np.reshape([a, b], (4, -1, len(R)))
        with_genes = np.reshape([with_a, with_b], weights.shape) + noise * weights
        C = np.einsum("ieg,jeg->ije", weights, with_genes).astype(float)  # of a, a', b and b'
        variances = np.maximum([C[0, 0] * C[2, 2], C[1, 1] * C[3, 3]], 1e-30)
        gaussian = np.vstack([variances, C[0, 1] * C[2, 3] + C[0, 3] * C[1, 2]])
        return cls(*sums, -slope.T / 2, of_squares.T), gaussian / moments.n_rows[side]

    def summed(self, Z: np.ndarray, grouping: np.ndarray) -> np.ndarray:
        """`grouping` times the rows x estimates influences, up to a constant for each estimate."""
        x = np.ascontiguousarray(Z.T)
        sums = grouping @ (self.residual.of(x) * self.lever.of(x)).T
        sums += (grouping @ np.square(self.own_residuals.of(x)).T) @ self.of_scales
        if self.of_squares.any():
            sums += (grouping @ np.square(Z)) @ self.of_squares
        return sums


def _floored(
    comparison: Comparison, measured: np.ndarray, gaussian: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """A measured variance is noisy, and one that is low by chance would make a discovery.

    So none may be below the Gaussian one times their median ratio, which only pairing lowers.
    """
    expected = np.sum(weights**2 * gaussian[:2], 0) + 2 * weights.prod(0) * gaussian[2].clip(0)
    ratio = np.median(measured / expected)
    ratio = ratio if Role.BOTH in comparison.replicates.role else max(ratio, 1)
    return np.maximum(measured, ratio * expected)


def _disagreement(
    model: Model, gene_pairs: np.ndarray, changes: np.ndarray, by_chance: np.ndarray
) -> np.ndarray:
    """The variance that each edge's two `changes` add, if their squared gap exceeds `by_chance`."""
    # Noise that is left in weakens the two estimates by different shares, which is no disagreement.
    # Half of the difference is allowed for: all of it finds more edges, but over 10% false ones.
    noise_share = model.moments.noise_left / np.mean(model.variables.scale**2, axis=0)
    by_noise = np.ptp(noise_share[gene_pairs], axis=0) / 2 * np.abs(changes.mean(axis=0))
    gap = np.maximum(np.abs(changes[0] - changes[1]) - by_noise, 0)
    return np.maximum(gap**2 - by_chance, 0) / 4


def _as_on_fishers_scale(partial: np.ndarray, n_rows: np.ndarray) -> np.ndarray:
    """The factor of each variance that gives the change the t statistic of Fisher's z, or 1.

    A correlation that is large by chance also seems precise: its variance is `(1 - r^2)^2 / n`.
    With equal conditions that cancels out, but in a small one it would make false discoveries.
    """
    r = np.clip(partial, -_LARGEST_PARTIAL, _LARGEST_PARTIAL)
    slope = (np.diff(np.arctanh(r), axis=0)[0] + 1e-9) / (r[1] - r[0] + 1e-9)
    return np.maximum(1, 1 / (slope**2 * np.average((1 - r**2) ** 2, 0, 1 / n_rows)))


def _bundle_sums(model: Model, comparison: Comparison, influences: list[Influence]) -> np.ndarray:
    """Bundles x estimates: the centred influences, summed with the rows' coefficients."""
    replicates, bundle = comparison.replicates, comparison.contrast.bundle
    condition, cell = replicates.condition, 2 * replicates.stratum + replicates.condition
    coefficient = replicates.coefficient
    coefficient = coefficient / np.bincount(condition, np.abs(coefficient))[condition]
    n_bundles, n_cells = bundle.max() + 1, 2 * (replicates.stratum.max() + 1)
    rows = Rows(bundle, n_bundles + cell, condition, coefficient, n_bundles + n_cells)
    total = comparison.scores.total(_block_sums, rows, influences, genes=model.moments.genes)
    sums, cell_totals = np.split(total, [n_bundles])

    # Neither a condition's mean is noise, nor what a stratum then has in both conditions.
    sizes = np.bincount(cell, minlength=n_cells).reshape(-1, 2, 1)
    weights = np.bincount(cell, np.abs(coefficient), n_cells).reshape(-1, 2, 1)
    means = cell_totals.reshape(-1, 2, sums.shape[1]) / np.maximum(sizes, 1)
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
    by_bundle = np.argsort(rows.bundle[block.rows], kind="stable")  # so a step feeds few sums
    for side, influence in enumerate(influences):
        of_side = by_bundle[rows.condition[block.rows[by_bundle]] == side]
        for start in range(0, len(of_side), _ROWS_AT_ONCE):
            checkpoint()
            own = block.rows[some := of_side[start : start + _ROWS_AT_ONCE]]
            sums = np.union1d(rows.bundle[own], rows.cell[own])[:, None]
            grouping = rows.coefficient[own] * (rows.bundle[own] == sums) + (rows.cell[own] == sums)
            # The levers carry the condition's sign, and so do the coefficients.
            signed = grouping.astype(np.float32) * (2 * side - 1)
            total[sums[:, 0]] += influence.summed(block.Z[some], signed)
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
