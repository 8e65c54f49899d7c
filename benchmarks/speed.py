"""dnpn against every peer that is installed, warm and side by side: python -m benchmarks.speed

It needs R with pcaPP. DiffGraph is included where it is installed, and the paper's own solvers
where the environment variable DNPN_SPD names an R script that loads them.
"""

import os
import subprocess
import sys
import tempfile
import tracemalloc
import warnings
from functools import partial
from itertools import chain, combinations

import numba
import numpy as np
import pandas as pd
from dnpn.r_bridge._session import call
from scipy import stats

import dnpn
from dnpn import r_bridge
from dnpn.methods.kendall._kernels import popcount

from .paper_experiment_1 import correlations, simulate
from .report import Table, duration, seconds, write_tables

OVARIAN = {"reference": "sensitive", "batch_key": "platform", "sample_key": "patient"}
COR_FK = "lapply(data, pcaPP::cor.fk)"
FIRST_CALL = """
import dnpn
adata = dnpn.datasets.simulate()
dnpn.tl.differential_network(adata, "condition", reference="control", batch_key="source")
"""


def seconds_in_r(expression, *data, repeats=1):
    """By R's own clock, so that handing over `data` does not count."""
    code = f"function(data) system.time(utils::capture.output(x <- {expression}))[['elapsed']]"
    return min(call(code, list, data=list(data))[0] for _ in range(repeats))


def row(task, peer, theirs, ours):
    ratio = theirs / ours
    return task, peer, duration(theirs), duration(ours), f"{ratio:,.{int(ratio < 10)}f}x"


def kendall_rows():
    rng = np.random.default_rng(0)
    for shape in (1000, 500), (1000, 1000), (5000, 200), (100_000, 24):
        X = rng.normal(size=shape)
        task = "Kendall, {:,} rows x {:,} genes".format(*shape)
        ours = seconds(partial(dnpn.kendall_tau, X), 7)
        yield row(task, "`pcaPP::cor.fk`", seconds_in_r(COR_FK, X), ours)
    X = rng.normal(size=(1000, 100))
    task, ours = "Kendall, 1,000 rows x 100 genes", seconds(lambda: dnpn.kendall_tau(X), 7)
    theirs = seconds(lambda: [stats.kendalltau(x, y) for x, y in combinations(X.T, 2)])
    yield row(task, "`scipy.stats.kendalltau`", theirs, ours)
    theirs = seconds_in_r("stats::cor(data[[1]], method = 'kendall')", X)
    yield row(task, "R's `cor`, as in DiffGraph", theirs, ours)


def path_seconds(A, B, n_edges):
    """dnpn's time, and each peer's."""
    solve = partial(dnpn.solve_path, A, B, max_edges=n_edges)
    knots, times = solve().lambdas, {"dnpn": seconds(solve, 20)}
    grid = np.linspace(knots[0], knots[-1], 51)[1:]
    if script := os.environ.get("DNPN_SPD"):
        call("function(script) { source(script); NULL }", repr, script=script)
        matrices = "data[[1]], data[[2]]"
        exact = f"globalenv()$inference_Dtrace_solution_path({matrices}, {2 * n_edges})"
        cross = f"lapply(data[[3]], function(l) globalenv()$CrossFDTL({matrices}, l, 0, 5))"
        times["The authors' C++ path"] = seconds_in_r(exact, A, B)
        times["Their C++ CrossFDTL, 50 penalties, 5 iterations"] = seconds_in_r(cross, A, B, grid)
    if r_bridge.status()["DiffGraph"]:
        times["`DiffGraph::Dtrace`, 50 penalties, defaults"] = seconds(
            lambda: [r_bridge.dtrace(A, B, lam) for lam in grid]
        )
    return times


def path_rows(task, problems, n_edges):
    means = pd.DataFrame([path_seconds(A, B, n_edges) for A, B in problems]).mean()
    return [row(task, peer, theirs, means["dnpn"]) for peer, theirs in means[1:].items()]


def ovarian_rows():
    adata = dnpn.datasets.tcga_ovarian()
    rows = adata.obs.groupby(["response", "platform"], observed=True).indices
    sources = [
        [adata.X[some] for (label, _), some in rows.items() if label == response]
        for response in ("sensitive", "resistant")
    ]
    yield from path_rows("Ovarian path, 301 genes, 250 edges", [correlations(sources)], 250)
    ours = seconds(lambda: dnpn.tl.differential_network(adata, "response", **OVARIAN), 5)
    theirs = seconds_in_r(COR_FK, *chain(*sources))
    yield row("The whole ovarian fit, with StARS", "One `cor.fk` pass", theirs, ours)


def around_blocks():
    """Kendall's tau compares all pairs of rows up to 5,000 a source, and uses blocks from there."""
    times = []
    for n_rows in 5000, 5001:
        adata = dnpn.datasets.simulate(200, n_rows, n_sources=1)
        fit = partial(dnpn.tl.differential_network, adata, "condition", reference="control")
        times.append(seconds(fit, 7))
    figure = "{} and {}, a ratio of {:.1f}".format(*map(duration, times), times[0] / times[1])
    return "A Kendall fit of 200 genes, with 5,000 rows a source and with 5,001", figure


def large_path():
    A, B = correlations(simulate(3000, 1000, 1, seed=0)[0])
    solve = partial(dnpn.solve_path, A, B, max_edges=500)
    ours, product = seconds(solve, 3), seconds(lambda: A @ B, 3)
    tracemalloc.start()
    solve()
    peak = tracemalloc.get_traced_memory()[1] / A.nbytes
    tracemalloc.stop()
    figure = (
        f"{duration(ours)}: {ours / product:.1f} matrix products; memory of {peak:.1f} matrices"
    )
    return "A 500-edge path at 3,000 genes", figure


@numba.njit
def count_bits(words, repeats):
    total = 0
    for _ in range(repeats):
        for k in range(len(words)):
            total += popcount(words[k])
        words[0] += np.uint64(1)  # so that the repeats cannot be merged
    return total


def popcount_share():
    """Against a loop that only counts bits, in the fastest cache. Look-ups can pass 100%."""
    buffer = np.arange(2056, dtype=np.uint64)
    words = buffer[-buffer.ctypes.data % 64 // 8 :][:2048]
    peak = 64 * len(words) * 10**6 / seconds(lambda: count_bits(words, 10**6), 5)
    X = np.random.default_rng(0).normal(size=(1000, 1000))
    ours = (1000 * 999 / 2) ** 2 / seconds(lambda: dnpn.kendall_tau(X, n_jobs=1), 7)
    figure = f"{ours / peak:.0%} of the popcount rate of {peak / 1e9:,.0f} Gbit/s"
    return "Kendall at 1,000 x 1,000 on one core, sorting and packing included", figure


def kernel_rows(_run):
    yield large_path()
    yield popcount_share()
    adata = dnpn.datasets.tcga_ovarian()
    dnpn.tl.differential_network(adata, "response", **OVARIAN)
    yield (
        "Ovarian significance, 999 permutations",
        duration(seconds(lambda: dnpn.tl.significance(adata))),
    )


def other_rows(_run):
    yield around_blocks()
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-c", FIRST_CALL]
        run = partial(subprocess.run, command, env=environment, check=True)
        yield "Import and first fit on a new install, compiling", duration(seconds(run))
        yield "The same in a later process", duration(seconds(run))


def peer_rows(_run):
    yield from kendall_rows()
    small = [correlations(simulate(100, 500, 1, seed)[0]) for seed in range(10)]
    yield from path_rows("Simulated path, 100 genes, 50 edges", small, 50)
    yield from ovarian_rows()


TABLES = {
    "peers": Table(["Task", "Peer", "Peer's time", "dnpn's time", "Ratio"], peer_rows),
    "other": Table(["Task", "Measured"], other_rows),
    "kernels": Table(["Task", "Measured"], kernel_rows),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    write_tables(__doc__, TABLES)
