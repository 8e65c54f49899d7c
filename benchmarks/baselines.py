"""The paper's two iterative baselines, written from their objectives.

A is the reference's correlation and B the group's. Each solver has a `start`, yields its iterates
at one penalty, and measures a state's breach of its own optimality conditions.
"""

from itertools import chain, islice

import numba
import numpy as np

from dnpn.path.loss import breach

TOLERANCE = 1e-6
_MOST_ITERATIONS = 100_000


def solve_grid(solver, penalties, n_iterations=None, tolerance=TOLERANCE):
    """The solver's state at each penalty.

    With `n_iterations`, each is that many steps from the start, as in the paper. Without, each
    continues from the one before until it passes the optimality check.
    """
    states, state = [], solver.start
    for lam in penalties:
        if n_iterations is None:
            state = _converged(solver, state, lam, tolerance)
        else:
            *_, state = islice(solver.iterates(solver.start, lam), n_iterations)
        states.append(state)
    return states


def _converged(solver, start, lam, tolerance):
    for state in chain([start], islice(solver.iterates(start, lam), _MOST_ITERATIONS)):
        if solver.violation(state, lam) <= tolerance:
            return state
    raise RuntimeError(f"{type(solver).__name__} did not converge at lam={lam:.4g}. Raise lam.")


def _symmetric(M):
    return (M + M.T) / 2


class ProximalGradient:
    """Accelerated proximal gradient, with backtracking and restarts, on the D-trace loss.

        minimise  tr(D A D B) / 2 - tr(D (A - B)) + lam * |D|_1   over symmetric D

    The state is D.
    """

    def __init__(self, A, B):
        self.A, self.B, self.target = A, B, A - B
        self.start = np.zeros_like(A)

    def difference(self, D):
        return D

    def gradient(self, D):
        return _symmetric(self.A @ D @ self.B) - self.target

    def violation(self, D, lam):
        return breach(D, -self.gradient(D), lam)

    def iterates(self, D, lam):
        # The first step suits uncorrelated genes; a bound from eigenvalues is far too cautious.
        step, age, gradient = 1.0, 0, self.gradient(D)
        ahead, ahead_gradient = D, gradient
        while True:
            moved = ahead - step * ahead_gradient
            new = moved - moved.clip(-step * lam, step * lam)
            move, new_gradient = new - ahead, self.gradient(new)
            if step * np.vdot(move, new_gradient - ahead_gradient) > np.vdot(move, move):
                step *= 0.8
                continue
            yield new
            age = 0 if np.vdot(move, new - D) < 0 else age + 1
            # The gradient is affine, so it extrapolates as D does.
            momentum = age / (age + 3)
            ahead = new + momentum * (new - D)
            ahead_gradient = new_gradient + momentum * (new_gradient - gradient)
            D, gradient = new, new_gradient


class CrossFDTL:
    """Wu et al. (2020), without the ridge term: a Lyapunov solve for S, then a lasso for H.

        minimise  tr((S - H)^2 A) / 2 + tr((S + H)^2 B) / 2 - 2 tr(S) + lam * |H|_1

    over symmetric S and H, with the diagonal of H unpenalised. The state is (S, H).
    """

    def __init__(self, A, B):
        self.total, self.change, self.identity = A + B, B - A, np.eye(len(A))
        values, self.vectors = np.linalg.eigh(self.total)
        self.mean_values = (values[:, None] + values) / 2
        self.start = np.zeros_like(A), np.zeros_like(A)

    def difference(self, state):
        return 2 * state[1]

    def gradient(self, state):
        S, H = state
        by_S = _symmetric(S @ self.total + H @ self.change) - 2 * self.identity
        return by_S, _symmetric(H @ self.total + S @ self.change)

    def violation(self, state, lam):
        by_S, by_H = self.gradient(state)
        return max(np.abs(by_S).max(), breach(state[1], -by_H, lam * (1 - self.identity)))

    def first_knot(self):
        """The penalty below which there is an edge."""
        (edgeless,) = solve_grid(self, [np.finfo(float).max])
        return np.abs(np.triu(self.gradient(edgeless)[1], 1)).max()

    def iterates(self, state, lam):
        U, H = self.vectors, state[1]
        while True:
            right = 2 * self.identity - _symmetric(H @ self.change)
            S = _symmetric(U @ (U.T @ right @ U / self.mean_values) @ U.T)
            H = _lasso(H.copy(), self.total, H @ self.total + S @ self.change, lam)
            yield S, H


@numba.njit
def _lasso(H, C, M, lam):
    """Coordinate descent on H, in place. The gradient is the symmetric part of M = H C + const."""
    most_moved = 0.0
    while True:
        moved = 0.0
        for i in range(len(H)):
            for j in range(i + 1):
                curvature = (C[i, i] + C[j, j]) / 2
                free = H[i, j] - (M[i, j] + M[j, i]) / 2 / curvature
                cut = 0.0 if i == j else lam / curvature
                new = free - min(max(free, -cut), cut)
                move = new - H[i, j]
                if move != 0:
                    H[i, j] = H[j, i] = new
                    for k in range(len(H)):
                        M[i, k] += move * C[j, k]
                        M[j, k] += move * C[i, k] * (i != j)
                    moved = max(moved, abs(move))
        # S changes next, so solving far more finely than this step moved H would be wasted.
        most_moved = max(most_moved, moved)
        if moved <= max(1e-2 * most_moved, 1e-14):
            return H
