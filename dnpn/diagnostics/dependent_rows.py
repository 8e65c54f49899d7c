"""`dependent_rows`: rows that repeat each other, which the tests would count as new evidence.

A difference of correlations is a sum over rows, in which row i has a coefficient c_i: positive in
the group and negative in the reference. If the values of two rows correlate by rho, their products
of two genes correlate by rho^2. So the variance of the difference exceeds what the tests assume by

    sum over i != k of c_i c_k rho_ik^2 / sum over i of c_i^2.

Rows that resemble each other across the conditions cancel those that do so within one. Clusters
that both conditions share, and a random split of any data, therefore add nothing.

The check seeks such rows among neighbours in space, time or order, and among the most alike. Rows
that each share a little with many others, as metacells do, show in their partial correlations.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import spatial

from .._core.messages import Check, listing
from ..data.design import members
from ..data.labels import in_memory
from .effect import FEWEST_GENES, Effect
from .evidence import RUN, Evidence, residuals
from .values import MANY_ZEROS, call, source_keys

_BEYOND_CHANCE = 4  # standard errors; several kinds of neighbours are tried
_LAGS, _NEIGHBOURS = 4, 12  # that are looked at, in the order of the rows and around a position
_MOST_ROWS = 1200  # that are compared each with each: all of an excerpt of many genes
# Rows are often stored by plate or hospital, which makes neighbours alike (by up to 0.08 in TCGA)
# at every lag. Both conditions usually share those, though their rows are stored apart. So up to
# this much of what remains at the last lag is not counted.
_SHARED_BATCHES = 0.1
# Independent tumours have near relatives too: in five cohorts, their partial correlations have a
# skew of 0.06 to 0.3. Metacells that share a quarter of their cells reach 0.35 to 0.5.
_NATURAL_SKEW = 0.15
_LARGEST_PARTIAL = 3  # standard deviations, so that a few close relatives make no skew


def check(evidence: Evidence, effect: Effect) -> Check | None:
    rows = _Rows.of(evidence)
    if len(rows.Z) < 2 * _NEIGHBOURS:
        return None
    found = _search(rows, evidence, effect.tolerance, _SHARED_BATCHES)
    if found and (groups := _shared_groups(evidence, rows)):  # harmless, if nothing else is left
        rest = min((residuals(rows.Z, own) for own in groups), key=lambda Z: np.vdot(Z, Z))
        return _search(replace(rows, Z=rest), evidence, tolerance=0, shared=0) and found
    return found


def _search(rows: "_Rows", evidence: Evidence, tolerance: float, shared: float) -> Check | None:
    lags = _in_order(rows)
    lasting = rows.similarity(lags[-1]).sum() / max(lags[-1].shape[1], 1)
    searches = [("", lags, float(np.clip(lasting, 0, shared)))]
    if evidence.positions is not None:
        name, coordinates = evidence.positions
        searches.insert(0, (name, _nearest(coordinates[evidence.rows[rows.kept]], rows.batch), 0.0))
    for key, bands, baseline in searches:
        inflation, similarity = _by_neighbours(rows, bands, baseline)
        if inflation > tolerance:
            return _neighbours_found(evidence, key, similarity)
    zeros = (evidence.weights @ np.mean(evidence.X[:, evidence.scored] == 0, axis=1)).max()
    rows = rows.some_runs()
    if np.count_nonzero(rows.Z.any(axis=0)) < FEWEST_GENES:  # unrelated rows are then often alike
        return None
    is_sparse = zeros > MANY_ZEROS  # so that unrelated rows share their zeros
    inflation, alike = _by_copies(rows, is_sparse, len(evidence.design))
    is_found = inflation > tolerance or (not is_sparse and _overlap(rows))
    return _copies_found(evidence, rows.kept[alike]) if is_found else None


def _shared_groups(evidence: Evidence, rows: "_Rows") -> list[np.ndarray]:
    """Rows x indicators, of each column of `obs` whose large groups both conditions share alike."""
    obs, found = evidence.adata.obs, []
    for key in obs.columns:
        labels = in_memory(obs, key).iloc[evidence.obs_rows[rows.kept]].astype(str)
        codes, levels = pd.factorize(labels, use_na_sentinel=False)
        imbalance = np.square(np.bincount(codes, rows.coefficient)).sum()
        if 1 < len(levels) <= len(codes) / (2 * _NEIGHBOURS) and imbalance < _BEYOND_CHANCE:
            found.append(np.eye(len(levels))[codes])  # at random, the imbalance is about 1
    return found


@dataclass(frozen=True)
class _Rows:
    """The rows of the excerpt that have their neighbours in it, and that count as replicates."""

    kept: np.ndarray  # positions in the excerpt
    Z: np.ndarray
    coefficient: np.ndarray  # their squares add up to 1
    batch: np.ndarray
    sample: np.ndarray

    @classmethod
    def of(cls, evidence: Evidence) -> "_Rows":
        batch, sample = evidence.design.batch[evidence.rows], evidence.replicate
        coefficient = (evidence.weights[1] - evidence.weights[0]) / evidence.fitted_per_row
        kept = np.flatnonzero((evidence.run >= 0) & (coefficient != 0) & evidence.Z.any(axis=1))
        Z, coefficient = evidence.Z[kept].astype(np.float32), coefficient[kept]
        return cls(kept, Z, coefficient / np.linalg.norm(coefficient), batch[kept], sample[kept])

    def some_runs(self) -> "_Rows":
        """Few enough to be compared each with each."""
        stride = -(-len(self.Z) // _MOST_ROWS)
        some = np.arange(len(self.Z)) // RUN % stride == 0
        return _Rows(*(part[some] for part in vars(self).values()))

    def similarity(self, pairs: np.ndarray) -> np.ndarray:
        """The mean product of the scores of each of 2 x pairs rows."""
        return np.einsum("ij,ij->i", self.Z[pairs[0]], self.Z[pairs[1]]) / self.Z.shape[1]


def _in_order(rows: _Rows) -> list[np.ndarray]:
    """For each lag, the 2 x pairs rows that are so far apart in the order of their batch."""
    order = np.argsort(rows.batch, kind="stable")
    lags = [np.array([order[:-lag], order[lag:]]) for lag in range(1, _LAGS + 1)]
    return [pairs[:, np.equal(*rows.batch[pairs])] for pairs in lags]


def _nearest(coordinates: np.ndarray, batch: np.ndarray) -> list[np.ndarray]:
    """The 2 x pairs rows that are near each other in a batch, in `_LAGS` bands of distance."""
    found, distances = [np.empty((2, 0), int)], [np.empty(0)]
    for own in (own for own in members(batch) if len(own) > 1):
        points = coordinates[own]
        distance, other = spatial.KDTree(points).query(points, min(_NEIGHBOURS + 1, len(own)))
        first, rank = np.nonzero(other > np.arange(len(own))[:, None])
        found.append(own[np.array([first, other[first, rank]])])
        distances.append(distance[first, rank])
    pairs = np.hstack(found)[:, np.argsort(np.concatenate(distances), kind="stable")]
    return np.array_split(pairs, _LAGS, axis=1)


def _by_neighbours(rows: _Rows, bands: list[np.ndarray], baseline: float) -> tuple[float, float]:
    """The excess variance, and the correlation of the closest neighbours within a condition.

    The excess is zero if it may be chance. What lies within samples is known to the tests.
    """
    excess = {True: 0.0, False: 0.0}  # by whether the two rows belong to different samples
    closest, is_sure = 0.0, False
    for pairs in bands:
        similarity, weight = rows.similarity(pairs), rows.coefficient[pairs].prod(axis=0)
        is_apart = np.not_equal(*rows.sample[pairs])
        is_sure |= _is_beyond_chance((weight * similarity)[is_apart])
        for same_condition, apart in product([True, False], repeat=2):
            if (own := ((weight > 0) == same_condition) & (is_apart == apart)).any():
                rho = float(similarity[own].mean())
                excess[apart] += 2 * weight[own].sum() * max(rho - baseline, 0) ** 2
                closest = max(closest, rho if same_condition and apart else 0)
    return is_sure * excess[True] / (1 + max(excess[False], 0)), closest


def _by_copies(rows: _Rows, is_sparse: bool, n_fitted: int) -> tuple[float, np.ndarray]:
    """The excess variance from rows that are unusually alike, and the 2 x pairs most alike.

    The similarity g of two unrelated rows is as often negative as positive, with some variance v.
    So `g^3 - 3 v g` has the mean zero for them, and the mean rho^3 for rows that correlate.
    What the skew of single genes adds to that is taken off. In sparse values, unrelated rows also
    share their zeros, so only copies that are sure one by one count.
    """
    E, coefficient, sample = _without_programmes(rows.Z), rows.coefficient, rows.sample
    first, second = np.triu_indices(len(E), 1)
    g, skew = (E @ E.T)[first, second], E * E * E
    weight = 2 * coefficient[first] * coefficient[second] / (coefficient @ coefficient)
    cubes = weight * (g * (g * g - 3 * np.mean(g * g)) - (skew @ skew.T)[first, second])
    is_apart = sample[first] != sample[second]
    weight *= is_apart
    closest = np.argpartition(-g * (weight > 0), 3)[:3]
    alike = np.array([first[closest], second[closest]])
    if cubes[~is_apart].sum() > max(cubes[is_apart].sum(), 0):
        return 0.0, alike  # the user's samples hold most of the alike rows
    if not is_sparse and _is_beyond_chance(cubes[is_apart]):
        # The sum of squares is at least this, and each row has like ones among the unseen too.
        inflation = cubes[is_apart].sum() / g.max() * n_fitted / len(E)
    else:
        # A few copies can be sure one by one, if no two rows are nearly as opposite.
        is_copy = g > (1 + abs(g.min())) / 2
        inflation = weight[is_copy] @ g[is_copy] ** 2
    return float(inflation), alike


def _overlap(rows: _Rows) -> bool:
    """Whether in each condition many rows have a few others with which they share a part.

    Programmes make whole groups of rows alike, but leave little once all other rows are held fixed.
    Shared parts stay, as partial correlations that are skewed to the right. Small clusters skew
    them too, but also between the conditions.
    """
    sides = (np.flatnonzero(own) for own in (rows.coefficient < 0, rows.coefficient > 0))
    a, b = (own[np.unique(rows.sample[own], return_index=True)[1]] for own in sides)
    if min(len(a), len(b)) < _NEIGHBOURS:  # with one row of each sample
        return False
    a_half, b_half = a[::2], b[::2]  # as many as a condition has, since the skew depends on that
    between = _partials(rows, np.r_[a_half, b_half])[: len(a_half), len(a_half) :]
    is_apart = rows.sample[a_half, None] != rows.sample[b_half]
    usual = max(_skew_terms(between[is_apart]).mean(), _NATURAL_SKEW)
    within = (_partials(rows, own)[np.triu_indices(len(own), 1)] for own in (a, b))
    return all(_is_beyond_chance(_skew_terms(partials) - usual) for partials in within)


def _partials(rows: _Rows, some: np.ndarray) -> np.ndarray:
    """The partial correlations among some rows, each pair's given the others."""
    source = 2 * rows.batch[some] + (rows.coefficient[some] > 0)
    Z, means = _at_unit_length(rows.Z[some]), source[:, None] == source
    means = means / means.sum(axis=0)  # times this, each row becomes the mean of its source
    Z = Z - means @ Z
    precision = np.linalg.inv(Z @ Z.T + np.eye(len(Z))) - means  # the ridge allows many rows
    # Centring links the rows of a source, unless their mean is as precise as any other direction.
    precision += means * max(np.trace(precision) / max(len(Z) - np.trace(means), 1), 1e-6)
    scale = np.sqrt(precision.diagonal())
    return -precision / np.outer(scale, scale)


def _skew_terms(g: np.ndarray) -> np.ndarray:
    """Terms whose mean is the skew of these values, once the furthest are drawn in."""
    reach = _LARGEST_PARTIAL * g.std()
    g = np.clip(g - g.mean(), -reach, reach)
    g = (g - g.mean()) / max(g.std(), 1e-12)
    return g * (g * g - 3)


def _without_programmes(Z: np.ndarray) -> np.ndarray:
    """What the leading components leave of each row, at unit length.

    Unrelated rows are alike where they share a subtype or a strong factor. So the leading tenth of
    the components is removed, and the rest of the leading quarter is cut down to one level.
    """
    variances, components = np.linalg.eigh(Z.T @ Z)
    level = max(variances[-1 - min(Z.shape) // 4], 1e-6 * variances[-1])
    scale = np.sqrt(level / np.maximum(variances, level))
    scale[len(scale) - min(Z.shape) // 10 :] = 0
    return _at_unit_length(Z @ ((components * scale) @ components.T))


def _at_unit_length(Z: np.ndarray) -> np.ndarray:
    return Z / np.maximum(np.linalg.norm(Z, axis=1, keepdims=True), 1e-12)


def _is_beyond_chance(terms: np.ndarray) -> bool:
    """Whether a sum of terms, each as likely to have either sign by chance, is clearly positive."""
    return bool(terms.sum() > _BEYOND_CHANCE * np.linalg.norm(terms))


def _neighbours_found(evidence: Evidence, key: str, similarity: float) -> Check:
    where = f"in {key!r}" if key else "in the order of the rows"
    blocks = call("blocks", by=source_keys(evidence), position=key or None)
    return Check(
        "dependent_rows",
        f"Neighbours {where} are alike (r = {similarity:.2f}), as near copies, rows of one batch, "
        "time points and spots of one slide are. The tests would count each as new evidence.",
        "Name what they share as batch_key or sample_key, or else use blocks of neighbours. "
        f"Set adata.obs['block'] = {blocks}, and pass sample_key='block'.",
    )


def _copies_found(evidence: Evidence, alike: np.ndarray) -> Check:
    names = np.asarray(evidence.adata.obs_names[evidence.obs_rows])[alike]
    examples = "; ".join(listing(pair).replace(", ", " and ") for pair in names.T)
    return Check(
        "dependent_rows",
        "Some rows are near copies of others, or share a part with them, as technical replicates "
        f"and overlapping metacells do. The most alike are {examples}. The tests would count each "
        "as new evidence.",
        "Name what they share as sample_key, or keep one row of each. In place of metacells, fit "
        "the cells with method='counts'.",
    )
