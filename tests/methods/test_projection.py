import numpy as np
import pytest

import dnpn
from dnpn._core.threads import serial_blas
from dnpn.methods.lanczos import smallest_eigenvalue

METHODS = ["shift", "max_norm", "nearest"]


def indefinite(seed, n=15, d=25):
    R = dnpn.pooled_correlation([np.random.default_rng(seed).normal(size=(n, d))], psd=None)
    assert np.linalg.eigvalsh(R)[0] < -0.01
    return R


@pytest.mark.parametrize("seed", range(4))
def test_each_method_is_best_by_its_own_measure(seed):
    R = indefinite(seed)
    shift, max_norm, nearest = projected = [dnpn.project_psd(R, method) for method in METHODS]
    for S in projected:
        assert abs(np.linalg.eigvalsh(S)[0]) < 1e-10
        np.testing.assert_array_equal(S, S.T)
    np.testing.assert_allclose(shift, R - np.linalg.eigvalsh(R)[0] * np.eye(len(R)), atol=1e-14)
    assert np.abs(max_norm - R).max() < min(np.abs(S - R).max() for S in (shift, nearest))
    # Optimality of the nearest: S - R, with some diagonal, is semi-definite and annuls S.
    Z = nearest - R
    Z -= np.diag((Z @ nearest).diagonal())
    np.testing.assert_allclose(nearest.diagonal(), 1)
    np.testing.assert_allclose(Z @ nearest, 0, atol=1e-8)
    assert np.linalg.eigvalsh(Z)[0] > -1e-8


def test_max_norm_reaches_a_known_optimum():
    # The eigenvector of ones has the eigenvalue -0.8; raising all 16 entries by 0.2 is cheapest.
    R = 1.6 * np.eye(4) - 0.6
    assert np.abs(dnpn.project_psd(R, "max_norm") - R).max() == pytest.approx(0.2, rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_a_valid_matrix_is_copied(method):
    R = np.corrcoef(np.random.default_rng(0).normal(size=(5, 40)))
    projected = dnpn.project_psd(R, method)
    np.testing.assert_allclose(projected, R, atol=1e-15)
    assert not np.shares_memory(projected, R)


def test_bad_input():
    with pytest.raises(ValueError, match="not symmetric"):
        dnpn.project_psd([[1, 0.5], [0.1, 1]])
    with pytest.raises(ValueError, match="'shift', 'max_norm', 'nearest'"):
        dnpn.project_psd(np.eye(2), "clip")


def large(kind, d=503):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000 if kind == "definite" else 90, d))
    if kind == "co-expressed":
        X += rng.normal(size=(90, 8)) @ rng.normal(size=(8, d))
    if kind == "duplicated":
        X = X[:, rng.integers(d, size=d)]
    if kind in ("singular", "definite"):
        return X.T @ X / len(X)
    return dnpn.pooled_correlation([X], psd=None)


@pytest.mark.parametrize("kind", ["plain", "co-expressed", "duplicated", "singular", "definite"])
def test_the_smallest_eigenvalue_alone_equals_lapacks(kind):
    R = large(kind)
    with serial_blas:
        assert smallest_eigenvalue(R) == pytest.approx(np.linalg.eigvalsh(R)[0], rel=0, abs=2e-12)


def test_large_matrices_on_which_the_search_has_nowhere_to_go():
    np.testing.assert_array_equal(dnpn.project_psd(np.eye(500)), np.eye(500))
    R = 1.01 * np.eye(500) - 0.01
    np.testing.assert_allclose(dnpn.project_psd(R), R + 3.99 * np.eye(500), rtol=0, atol=1e-12)
