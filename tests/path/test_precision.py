import doctest

import numpy as np
import pytest
from scipy import linalg, optimize

import dnpn
from dnpn.path import precision


def breach(S, P, lam, weights=None):
    """The largest breach of the optimality conditions of Zhang and Zou's loss."""
    weights = np.ones_like(S) if weights is None else weights.copy()
    np.fill_diagonal(weights, 0)
    free = np.isfinite(weights)
    assert not P[~free].any()
    gradient = ((S @ P + P @ S) / 2 - np.eye(len(S)))[free]
    P, penalty = P[free], lam * weights[free]
    return np.where(P != 0, abs(gradient + penalty * np.sign(P)), abs(gradient) - penalty).max()


def path_breach(S, path, weights=None):
    """Above the first knot, at every knot, and halfway between each two."""
    knots = path.lambdas
    points = [2 * knots[0] + 1, *knots, *(knots[1:] + knots[:-1]) / 2]
    return max(breach(S, path.delta(lam).toarray(), lam, weights) for lam in points)


def correlation(n_rows, n_genes, seed):
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(n_rows, 3)) @ rng.normal(size=(3, n_genes))
    return np.corrcoef((0.5 * shared + rng.normal(size=(n_rows, n_genes))).T)


@pytest.mark.parametrize("seed", range(3))
def test_the_whole_path_is_optimal_and_ends_at_the_inverse(seed):
    S = correlation(60, 15, seed)
    path = dnpn.solve_precision_path(S)
    assert path.stop_reason == "lambda_min"
    assert max(path_breach(S, path), path.max_violation) < 1e-8
    assert path.lambdas[0] == pytest.approx(np.abs(np.triu(S, 1)).max())
    np.testing.assert_allclose(path.delta(0).toarray(), np.linalg.inv(S), atol=1e-9)


def least_bounded_penalty(S):
    """The loss falls without end along a V with `S V = 0` and `tr(V) > lam * sum_{i != j} |V_ij|`.

    A linear programme finds the V of trace 1 with the least such sum.
    """
    N, (i, j) = linalg.null_space(S, 1e-10), np.triu_indices(len(S), 1)
    a, b = np.triu_indices(N.shape[1])
    links, one = N[i][:, a] * N[j][:, b] + N[i][:, b] * N[j][:, a], np.eye(len(i))
    best = optimize.linprog(
        np.r_[np.zeros(len(a)), np.full(len(i), 2)],
        A_ub=np.block([[links, -one], [-links, -one]]),
        b_ub=np.zeros(2 * len(i)),
        A_eq=[np.r_[2 * (a == b), np.zeros(len(i))]],
        b_eq=[1],
        bounds=(None, None),
    )
    return 1 / best.fun


@pytest.mark.parametrize(("n_rows", "n_genes"), [(3, 10), (6, 12), (12, 12), (8, 20), (20, 25)])
def test_with_more_genes_than_rows_the_path_ends_where_the_loss_has_no_minimum(n_rows, n_genes):
    S = correlation(n_rows, n_genes, 0)
    path, least = dnpn.solve_precision_path(S, max_edges=10_000), least_bounded_penalty(S)
    assert max(path_breach(S, path), path.max_violation) < 1e-8
    if path.stop_reason == "unbounded":
        assert path.lambdas[-1] == pytest.approx(least, rel=1e-6)
    else:  # P grows without bound on the way there
        assert path.stop_reason == "ill_conditioned"
        assert least * (1 - 1e-6) < path.lambdas[-1] < least * (1 + 1e-3)
    with pytest.raises(ValueError, match="below the end of the path"):
        path.delta(0.99 * path.lambdas[-1])


def test_links_far_outside_the_working_set_are_not_missed(monkeypatch):
    S = correlation(100, 60, 0)
    expected = dnpn.solve_precision_path(S, max_edges=250)
    monkeypatch.setattr("dnpn.path.solver._block_sizes", lambda n_genes: (120, 5))
    path = dnpn.solve_precision_path(S, max_edges=250)
    assert path_breach(S, path) < 1e-8
    np.testing.assert_allclose(path.lambdas, expected.lambdas, atol=1e-10)


def test_it_equals_the_difference_from_the_identity():
    S = correlation(40, 30, 1)
    one = dnpn.solve_precision_path(S, max_edges=100)
    two = dnpn.solve_path(np.eye(30), S, max_edges=100, penalty_weights=1 - np.eye(30))
    np.testing.assert_allclose(one.lambdas, two.lambdas, atol=1e-10)
    P, D = (path.delta(one.lambda_for(80)).toarray() for path in (one, two))
    np.testing.assert_allclose(P, D + np.eye(30), atol=1e-9)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_weights_and_unequal_variances(scale):
    rng = np.random.default_rng(0)
    spread = rng.uniform(0.2, 5, 12)
    S = scale * correlation(50, 12, 0) * np.outer(spread, spread)
    weights = np.triu(rng.choice([0, 0.5, 1, 2, np.inf], (12, 12)))
    weights += np.triu(weights, 1).T
    path = dnpn.solve_precision_path(S, penalty_weights=weights)
    assert path.lambdas[-1] == 0
    assert path_breach(S, path, weights) < 1e-8


@pytest.mark.parametrize(
    ("S", "stop_reason"),
    [
        (np.ones((1, 1)), "lambda_min"),
        (np.eye(4), "lambda_min"),
        (0.5 + 0.5 * np.eye(8), "lambda_min"),  # every link is tied
        (np.ones((3, 3)), "unbounded"),  # copies of one gene
    ],
)
def test_degenerate_matrices(S, stop_reason):
    path = dnpn.solve_precision_path(S)
    assert path.stop_reason == stop_reason
    assert path_breach(S, path) < 1e-8


def test_limits():
    S = correlation(60, 15, 0)
    short = dnpn.solve_precision_path(S, max_edges=7)
    assert np.count_nonzero(np.triu(short.delta(short.lambdas[-1]).toarray(), 1)) == 7
    assert dnpn.solve_precision_path(S, lambda_min=0.2).lambdas[-1] == 0.2


@pytest.mark.parametrize(
    ("S", "message"),
    [
        (np.diag([1.0, 0.0]), r"S\[1, 1\] is 0"),
        ([[1, 2], [2, 1]], "indefinite"),
        ([[1, 0.5], [0, 1]], "not symmetric"),
        ([[1, np.nan], [np.nan, 1]], "NaN"),
    ],
)
def test_bad_matrices_are_refused(S, message):
    with pytest.raises(ValueError, match=message):
        dnpn.solve_precision_path(S)


def test_the_example():
    assert doctest.testmod(precision) == (0, 3)
