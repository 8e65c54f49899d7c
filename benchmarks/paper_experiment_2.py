"""The paper's second experiment, pooling sources: python -m benchmarks.paper_experiment_2"""

import numpy as np
from matplotlib.figure import Figure

from .paper_experiment_1 import N_REPETITIONS, correlations, draw_curve, run_exact, save, simulate
from .report import Table, write_tables

N_GENES, N_ROWS, N_SOURCES = 50, 200, 4
STYLES = {
    "One source of 200 rows": {"color": "#D55E00"},
    "Four heterogeneous sources of 200, pooled": {"color": "#0072B2"},
    "One homogeneous source of 800": {"color": "black", "linestyle": ":"},
    "The four sources stacked, batch ignored": {"color": "#E69F00", "linestyle": "--"},
}


def repetition(seed):
    """A run for each of `STYLES`, all on the same two networks."""
    several, truth = simulate(N_GENES, N_ROWS, N_SOURCES, seed)
    homogeneous, _ = simulate(N_GENES, N_SOURCES * N_ROWS, 1, seed)
    designs = several[:, :1], several, homogeneous, several.reshape(homogeneous.shape)
    return [run_exact(*correlations(conditions), truth)[1] for conditions in designs]


def rows(run):
    """It also redraws the figure."""
    figure = Figure((5.5, 4.6), layout="constrained")
    ax = figure.subplots()
    by_design = zip(*map(repetition, range(run.n_runs)), strict=True)
    for (name, style), runs in zip(STYLES.items(), by_design, strict=True):
        draw_curve(ax, runs, label=name, **style)
        scores = [one.average_precision for one in runs]
        error = np.std(scores, ddof=1) / np.sqrt(len(scores))
        yield name, f"{np.mean(scores):.3f}", f"{error:.3f}"
    figure.legend(loc="outside lower center", frameon=False)
    save(figure, "paper_experiment_2.png", run)


_HEADER = ["Each condition has", "Average precision", "Standard error"]
TABLES = {"pooling": Table(_HEADER, rows, N_REPETITIONS)}

if __name__ == "__main__":
    write_tables(__doc__, TABLES)
