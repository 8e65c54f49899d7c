"""Each gene's regression on its neighbours and the factors, in both conditions at once.

In condition c, with genes x scaled to the residual variance 1, and factors f = U'x,

    x_j = sum_k (b_k + h_c d_k) x_k + sum_l (g_l + h_c e_l) f_l + residual

where h is -1/2 in the reference and 1/2 in the group. So `b_k + h_c d_k` is the partial correlation
of j and k, and d_k is its change. Most terms are *shared*: their d or e is held at zero, which is
where the power comes from. The *free* terms are the tested gene, the genes with which j seems to
change as well, and the hidden factors.

The factors are summed without j and the tested gene. They are then functions of the other genes,
on which a partial correlation is conditioned anyway, and a needless one costs only power.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._core.runner import Runner
from .moments import Moments, Terms, Variables, WeightedSums
from .pooled import PooledNetwork, for_each

# True edges move the factors' variances too, by up to about a third in the simulations, and with
# many rows that is significant. So small a change is left alone, unless it is of so many standard
# errors that it would move an edge's t by about 1: a factor's z is spread over many pairs.
# Smaller values hide more factors, which prevents false edges but costs power in noisy counts.
_HARMLESS_RATIO, _HARMLESS_ERRORS = 1.5, 20


@dataclass(frozen=True)
class Regression:
    """One gene's regression. Of an estimate, a row's *influence* is `residual * lever`."""

    terms: Terms
    residual: np.ndarray  # 2 x terms: the weights that give each condition's residual
    # These two are about the first regressor: the reference's coefficient, the group's, the change.
    estimates: np.ndarray  # 3
    levers: np.ndarray  # 3 x 2 x terms: weights, for each estimate and condition
    n_parameters: np.ndarray  # 2: each condition bears the free terms, and its share of the others

    @property
    def residual_variance(self) -> np.ndarray:
        """In each condition, with the noise."""
        return np.einsum("ci,cij,cj->c", self.residual, self.terms.observed, self.residual)

    def variances(self, n_rows: np.ndarray) -> np.ndarray:
        """Of the `estimates`, if the rows were independent and Gaussian, and the scales known."""
        of_levers = np.einsum("eci,cij,ecj->ec", self.levers, self.terms.observed, self.levers)
        return of_levers @ (self.residual_variance / n_rows)


@dataclass(frozen=True)
class Model:
    """The genes on equal scales, ready for any regression."""

    moments: Moments
    neighbours: list[np.ndarray]
    scale: np.ndarray  # 2 x genes: each score's residual standard deviation in each condition
    residuals: list[WeightedSums]  # each condition's: every gene's residual, of variance 1
    variables: Variables
    n_hidden: int  # the first so many factors are hidden

    @classmethod
    def of(
        cls, moments: Moments, pooled: PooledNetwork, n_hidden: int | None, runner: Runner
    ) -> "Model":
        scale, residuals = _scales(moments, pooled, runner)
        factors = pooled.factors * np.sqrt(scale.prod(axis=0))[:, None]
        rotation, n_differing = _by_change_of_variance(moments, factors / scale[:, :, None])
        variables = Variables.of(moments, scale, factors @ rotation)
        n_hidden = n_differing if n_hidden is None else min(n_hidden, factors.shape[1])
        return cls(moments, pooled.neighbours, scale, residuals, variables, n_hidden)

    def covariance_of_changes(self, first: Regression, second: Regression) -> float:
        """Of two regressions' changes, on the assumptions of `Regression.variances`."""
        variables, rows, columns = self.variables, first.terms.columns, second.terms.columns
        between = variables.covariance[:, rows[:, None], columns]
        between = between + (rows[:, None] == columns) * variables.noise[:, rows, None]
        left, right = (
            np.stack([fit.residual, fit.levers[2]], axis=1) @ fit.terms.basis.T
            for fit in (first, second)
        )
        C = left @ between @ right.swapaxes(1, 2)  # of each residual and lever with the other two
        return float((C[:, 0, 0] * C[:, 1, 1] + C[:, 0, 1] * C[:, 1, 0]) @ (1 / variables.n_rows))

    def regression(self, gene: int, partners: Sequence[int], tested: int | None) -> Regression:
        """With free terms for the `tested` gene, and for the `partners` that seem to change.

        A gene with another partner is known to be rewired, and so may well follow the factors
        differently too. All factors are then free.
        """
        apart = [gene] if tested is None else [gene, tested]
        changing = [other for other in partners if other != tested]
        shared = [other for other in self.neighbours[gene] if other not in (tested, *changing)]
        terms = self.variables.terms(apart, np.array(changing + shared, np.int64))
        n_regressors, n_genes = len(terms.columns) - 1, len(terms.genes) - 1
        free_factors = np.arange(n_genes, n_regressors)[: None if changing else self.n_hidden]
        free = np.concatenate([np.arange(n_genes - len(shared)), free_factors])

        # 2 x regressors x parameters: each condition's coefficients, from all b and g, d and e.
        identity = np.eye(n_regressors)
        design = np.array([np.hstack([identity, h * identity[:, free]]) for h in (-0.5, 0.5)])
        n_rows = self.moments.n_rows
        weighted = design * (n_rows / n_rows.sum())[:, None, None]
        gram = (weighted.swapaxes(1, 2) @ terms.covariance[:, 1:, 1:] @ design).sum(axis=0)
        target = np.einsum("cip,ci->p", weighted, terms.covariance[:, 1:, 0])
        contrasts = [] if tested is None else [*design[:, 0], design[1, 0] - design[0, 0]]
        solved = np.linalg.solve(gram, np.vstack([target, *contrasts]).T)
        coefficients = design @ solved[:, 0]

        estimates, levers = np.zeros(3), np.zeros((3, 2, n_regressors + 1))
        if tested is not None:
            estimates[:] = *coefficients[:, 0], coefficients[1, 0] - coefficients[0, 0]
            levers[:, :, 1:] = np.moveaxis(weighted @ solved[:, 1:], 2, 0)
        residual = np.hstack([np.ones((2, 1)), -coefficients])
        n_parameters = len(free) + (n_regressors - len(free)) * n_rows / n_rows.sum()
        return Regression(terms, residual, estimates, levers, n_parameters)


def _scales(
    moments: Moments, pooled: PooledNetwork, runner: Runner
) -> tuple[np.ndarray, list[WeightedSums]]:
    """`Model.scale` and `Model.residuals`, from regressions in each condition alone."""
    variables = Variables.of(moments, np.ones((2, len(moments))), pooled.factors)
    found = for_each(runner, _own_regression, variables, list(enumerate(pooled.neighbours)))
    genes, weights, variance = map(list, zip(*found, strict=True))
    n_rows = moments.n_replicates[:, None]
    n_left = np.maximum(n_rows - [own.shape[1] for own in weights], 1)
    scale = np.sqrt(n_rows / n_left * np.transpose(variance))
    return scale, list(map(WeightedSums.times, variables.sums(genes, weights), scale))


def _own_regression(variables: Variables, item: tuple[int, np.ndarray]) -> tuple[np.ndarray, ...]:
    """For a gene and its neighbours: those genes, its residuals' weights, and their variances."""
    terms = variables.terms([item[0]], item[1])
    precision = np.linalg.solve(terms.covariance, np.eye(len(terms.columns), 1)[None])[..., 0]
    return terms.genes, precision / np.sqrt(precision[:, :1]) @ terms.basis.T, 1 / precision[:, 0]


def _by_change_of_variance(moments: Moments, weights: np.ndarray) -> tuple[np.ndarray, int]:
    """A rotation that sorts the factors by how much their variance differs, and how many differ.

    `weights` is 2 x genes x factors. The ratios of the variances are generalised eigenvalues. Where
    nothing differs, the logarithm of one ratio has the standard deviation `sqrt(2/n_a + 2/n_b)`,
    and the largest of K is about `sqrt(2 K)` of those. A factor must exceed that by one more.
    """
    n_factors = weights.shape[2]
    if not n_factors:
        return np.empty((0, 0)), 0
    covariance = weights.swapaxes(1, 2) @ moments.correlation @ weights
    # Gaps, and components that a user asks for beyond the rows' rank, can leave no variance.
    shift = max(-np.linalg.eigvalsh(covariance).min(), 0) + 1e-6
    ratios, rotation = linalg.eigh(*(covariance + shift * np.eye(n_factors)))
    sizes, error = np.abs(np.log(np.maximum(ratios, 1e-12))), np.sqrt(np.sum(2 / moments.n_rows))
    by_chance = (np.sqrt(2 * n_factors) + 1) * error
    harmless = min(np.log(_HARMLESS_RATIO), _HARMLESS_ERRORS * error)
    return rotation[:, np.argsort(-sizes)], int(np.sum(sizes > max(by_chance, harmless)))
