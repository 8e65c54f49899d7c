import numpy as np
import pytest

import dnpn
from benchmarks.baselines import CrossFDTL, ProximalGradient, solve_grid
from benchmarks.paper_experiment_1 import (
    GRIDS,
    Method,
    correlations,
    run_baseline,
    run_exact,
    simulate,
)

PENALTIES = [0.4, 0.2, 0.1, 0.03]
each_baseline = pytest.mark.parametrize("baseline", [ProximalGradient, CrossFDTL])


@pytest.fixture(scope="module")
def problem():
    conditions, truth = simulate(25, 300, 1, seed=0)
    return *correlations(conditions), truth


@pytest.fixture(scope="module")
def matrices(problem):
    return problem[:2]


@each_baseline
def test_converged_passes_its_check_and_five_iterations_do_not(baseline, matrices):
    solver = baseline(*matrices)
    for lam, state in zip(PENALTIES, solve_grid(solver, PENALTIES, tolerance=1e-9), strict=True):
        assert solver.violation(state, lam) <= 1e-9
        assert solver.violation(state, 0.9 * lam) > 1e-3
    (early,) = solve_grid(solver, [0.03], n_iterations=5)
    assert solver.violation(early, 0.03) > 1e-5


@each_baseline
def test_without_a_penalty_the_difference_is_that_of_the_inverses(baseline, matrices):
    A, B = matrices
    solver = baseline(A, B)
    (state,) = solve_grid(solver, [0.0], tolerance=1e-10)
    expected = np.linalg.inv(B) - np.linalg.inv(A)
    np.testing.assert_allclose(solver.difference(state), expected, rtol=0, atol=1e-7)


def test_proximal_gradient_equals_the_exact_path(matrices):
    path = dnpn.solve_path(*matrices, lambda_min=min(PENALTIES))
    states = solve_grid(ProximalGradient(*matrices), PENALTIES, tolerance=1e-10)
    for lam, D in zip(PENALTIES, states, strict=True):
        np.testing.assert_allclose(D, path.delta(lam).toarray(), rtol=0, atol=1e-8)


def test_no_step_lowers_the_objective_of_crossfdtl(matrices):
    (A, B), lam = matrices, 0.1

    def objective(S, H):
        fit = np.trace((S - H) @ (S - H) @ A) + np.trace((S + H) @ (S + H) @ B)
        return fit / 2 - 2 * np.trace(S) + 2 * lam * np.abs(np.triu(H, 1)).sum()

    ((S, H),) = solve_grid(CrossFDTL(A, B), [lam], tolerance=1e-10)
    least = objective(S, H)
    for i, j in zip(*np.triu_indices(len(A)), strict=True):
        for size in (-1e-4, 1e-4):
            step = np.zeros_like(A)
            step[i, j] = step[j, i] = size
            assert min(objective(S + step, H), objective(S, H + step)) > least


def test_the_first_edge_of_crossfdtl_enters_at_its_first_knot(matrices):
    solver = CrossFDTL(*matrices)
    states = solve_grid(solver, solver.first_knot() * np.array([1.001, 0.999]))
    assert [np.count_nonzero(np.triu(H, 1)) for _, H in states] == [0, 1]


def test_a_grid_is_scored_as_the_path_is(problem):
    path, exact = run_exact(*problem)
    assert exact.average_precision == dnpn.average_precision(path, problem[2])
    on_grid = run_baseline(Method("APG", None, GRIDS[1]), *problem, path.lambdas)
    points = set(zip(exact.precision, exact.recall, strict=True))
    # The grid's last penalty is a knot, where an edge is about to enter.
    assert set(zip(on_grid.precision[:-1], on_grid.recall[:-1], strict=True)) <= points
