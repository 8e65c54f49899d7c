"""The paper's first experiment, accuracy and time: python -m benchmarks.paper_experiment_1

It needs DiffGraph in R. The table "accuracy" also redraws its figure.
"""

import time
from dataclasses import dataclass
from functools import cache, partial
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import dnpn
from dnpn import r_bridge
from dnpn.path.solution import area_under

from .baselines import CrossFDTL, ProximalGradient, solve_grid
from .report import PAGE, Table, write_tables

N_REPETITIONS = 100
N_CHANGES = 20
MAX_EDGES = 50  # the paper's c = 100 counts each edge twice
RECALLS = np.arange(1, N_CHANGES + 1) / N_CHANGES

SIZES = list(product((50, 100), (500, 1000)))  # genes, rows
N_PENALTIES = 50
GRIDS = "paper's grid", "path's range"
SOLVERS = {"APG": ProximalGradient, "CrossFDTL": CrossFDTL}
COLOURS = {"Exact path": "black", "APG": "#0072B2", "CrossFDTL": "#D55E00"}


@dataclass(frozen=True)
class Method:
    solver: str
    n_iterations: int | None = None  # None: until converged, or for DiffGraph until it stops
    grid: str = ""
    n_repetitions: int = N_REPETITIONS

    @property
    def name(self):
        if self.n_iterations:
            return f"{self.solver}, {self.n_iterations} iterations"
        endings = {"Exact path": "", "DiffGraph": ", defaults"}
        return self.solver + endings.get(self.solver, ", converged")


EXACT = Method("Exact path")
BASELINES = [
    Method(solver, n_iterations, grid)
    for grid, solver, n_iterations in product(GRIDS, SOLVERS, (5, None))
]
# DiffGraph cannot stop above the first knot, where most of the paper's grid lies.
IN_R = [Method("DiffGraph", 5, GRIDS[0], 5), Method("DiffGraph", None, GRIDS[1], 5)]


@dataclass(frozen=True)
class Run:
    """One method on one data set. The two arrays follow falling penalties."""

    precision: np.ndarray
    recall: np.ndarray
    seconds: float

    @property
    def average_precision(self):
        return area_under(self.precision, self.recall)

    @property
    def curve(self):
        """The best precision with at least each of `RECALLS`; 0 where that is never reached."""
        return [self.precision[self.recall >= recall].max(initial=0) for recall in RECALLS]


def simulate(n_genes, n_rows, n_sources, seed):
    """Each condition's list of sources, and the true difference, which the seed and genes fix."""
    adata = dnpn.datasets.simulate(
        n_genes, n_rows, n_sources=n_sources, n_changes=N_CHANGES, rng=seed
    )
    return adata.X.reshape(2, n_sources, n_rows, n_genes), adata.varp["truth"].toarray()


def correlations(conditions):
    return [dnpn.pooled_correlation(list(sources), n_jobs=1) for sources in conditions]


def run_exact(A, B, truth):
    began = time.process_time()
    path = dnpn.solve_path(A, B, max_edges=MAX_EDGES)
    seconds = time.process_time() - began
    table = dnpn.precision_recall(path, truth)
    return path, Run(table["precision"].to_numpy(), table["recall"].to_numpy(), seconds)


def run_baseline(method, A, B, truth, knots):
    lams = penalties(method, A, B, knots)
    began = time.process_time()
    if method.solver == "DiffGraph":
        limit = {"max_iter": method.n_iterations} if method.n_iterations else {}
        deltas = [r_bridge.dtrace(A, B, lam, **limit) for lam in lams]
    else:
        solver = SOLVERS[method.solver](A, B)
        deltas = [solver.difference(s) for s in solve_grid(solver, lams, method.n_iterations)]
    seconds = time.process_time() - began
    upper = np.triu_indices(len(A), 1)
    found = np.array([delta[upper] != 0 for delta in deltas])
    n_true = found[:, truth[upper] != 0].sum(axis=1)
    return Run(n_true / np.maximum(found.sum(axis=1), 1), n_true / N_CHANGES, seconds)


def penalties(method, A, B, knots):
    if method.grid == GRIDS[0]:
        return np.linspace(2, 0.1, N_PENALTIES)
    # CrossFDTL's penalty has another scale, so its grid starts from its own first knot.
    scale = CrossFDTL(A, B).first_knot() / knots[0] if method.solver == "CrossFDTL" else 1
    return scale * np.linspace(knots[0], knots[-1], N_PENALTIES + 1)[1:]


def run_size(n_genes, n_rows, baselines, seeds):
    """Each method's runs, and each path's knots."""
    runs, knots = {method: [] for method in (EXACT, *baselines)}, []
    for seed in seeds:
        conditions, truth = simulate(n_genes, n_rows, 1, seed)
        A, B = correlations(conditions)
        path, run = run_exact(A, B, truth)
        runs[EXACT].append(run)
        knots.append(path.lambdas)
        for method in baselines:
            if seed < method.n_repetitions:
                runs[method].append(run_baseline(method, A, B, truth, path.lambdas))
    return runs, knots


def paired_means(runs, method, measure):
    """The method's mean, and the exact path's on the same data sets."""
    chosen = runs[method], runs[EXACT][: method.n_repetitions]
    return [np.mean([getattr(run, measure) for run in some]) for some in chosen]


def accuracy_cell(runs, method):
    own, exact = paired_means(runs, method, "average_precision")
    return f"{own:.3f}" + ("" if method == EXACT else f" ({own - exact:+.3f})")


def time_cell(runs, method):
    own, exact = paired_means(runs, method, "seconds")
    return f"{1000 * own:,.1f}" + ("" if method == EXACT else f" ({own / exact:,.0f}x)")


@cache
def measured(n_runs):
    """For each size, each method's runs. And for each size, the paths' knots."""
    if problem := r_bridge.status()["problem"]:
        raise SystemExit(problem)
    baselines = BASELINES + IN_R
    with threadpool_limits(1):
        run_size(20, 500, baselines, [0])  # compiles and loads what the timed runs use
        return tuple(zip(*(run_size(*s, baselines, range(n_runs)) for s in SIZES), strict=True))


def method_rows(cell, run):
    results, _ = measured(run.n_runs)
    for method, runs in results[0].items():
        yield method.name, method.grid, len(runs), *(cell(one, method) for one in results)


def accuracy_rows(run):
    yield from method_rows(accuracy_cell, run)
    save(draw(measured(run.n_runs)[0]), "paper_experiment_1.png", run)


def knot_rows(run):
    _, knots = measured(run.n_runs)
    for name, measure in {"First knot": max, "Last knot": min, "Knots": len}.items():
        yield name, *(f"{np.mean([measure(one) for one in paths]):.3g}" for paths in knots)


def draw_curve(ax, runs, **style):
    ax.plot(RECALLS, np.mean([run.curve for run in runs], axis=0), **style)
    ax.set(xlim=(0, 1), ylim=(0, 1.03), xlabel="Recall", ylabel="Precision")
    ax.spines[["top", "right"]].set_visible(False)


def draw(results):
    figure = Figure((10, 5.4), layout="constrained")
    axes = figure.subplots(len(GRIDS), len(SIZES))
    for (row, grid), (column, (n_genes, n_rows)) in product(enumerate(GRIDS), enumerate(SIZES)):
        ax = axes[row, column]
        for method in (EXACT, *(method for method in BASELINES if method.grid == grid)):
            style = {
                "color": COLOURS[method.solver],
                "linestyle": "--" if method.n_iterations else "-",
                "linewidth": 3 if method == EXACT else 1.3,
            }
            draw_curve(ax, results[column][method], label=method.name, **style)
        ax.set_title(f"{n_genes} genes, {n_rows:,} rows\n{grid}", fontsize=10)
        ax.label_outer()
    legend = axes[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    return figure


def save(figure, name, run):
    """As with the tables, another number of runs leaves the manual as it is."""
    if run.n_runs == N_REPETITIONS:
        figure.savefig(PAGE.parent / "images" / name, dpi=90)


_SIZES = [f"{n_genes} genes, {n_rows:,} rows" for n_genes, n_rows in SIZES]
_HEADER = ["Method", "Penalties", "Runs", *_SIZES]
TABLES = {
    "accuracy": Table(_HEADER, accuracy_rows, N_REPETITIONS),
    "knots": Table(["The exact path, on average", *_SIZES], knot_rows, N_REPETITIONS),
    "times": Table(_HEADER, partial(method_rows, time_cell), N_REPETITIONS),
}

if __name__ == "__main__":
    write_tables(__doc__, TABLES)
