"""One network's exact path beside R's glasso at 50 penalties: python -m benchmarks.precision_path

It needs Rscript with the package glasso. Both methods get the same correlation matrix, leave the
diagonal unpenalised, and go from the empty network to twice as many links as the true one has.
glasso's time is that of the faster of `glassopath` and 50 calls of `glasso`, by R's own clock. It
does not include the search for its last penalty.
"""

import argparse
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import dnpn
from dnpn.datasets._simulate import scale_free_pair
from dnpn.path.accuracy import area_under

from .report import duration, print_table, seconds

N_PENALTIES = 50
GLASSO = """
a <- commandArgs(TRUE); d <- as.integer(a[2]); most <- as.integer(a[3]); count <- as.integer(a[4])
S <- matrix(readBin(file.path(a[1], "S"), "double", d * d), d)
links <- function(P) which((P != 0 | t(P) != 0) & lower.tri(P)) - 1
fit <- function(rho) glasso::glasso(S, rho, penalize.diagonal = FALSE)$wi
top <- high <- max(abs(S[upper.tri(S)])); low <- 0.8 * top
while (length(links(fit(low))) <= most) { high <- low; low <- 0.8 * low }
for (step in 1:5) {
  middle <- (low + high) / 2
  if (length(links(fit(middle))) > most) low <- middle else high <- middle
}
grid <- exp(seq(log(top), log(high), length.out = count + 1))[-1]
cold <- system.time(fits <- lapply(grid, fit))[["elapsed"]]
warm <- if (a[5] == "True") system.time(
  glasso::glassopath(S, grid, penalize.diagonal = FALSE, trace = 0))[["elapsed"]] else Inf
cat(min(cold, warm), "\\n")
for (P in fits) cat(links(P), "\\n")
"""


def scale_free(n_genes, rng):
    """The paper's network: a tree with hubs."""
    return scale_free_pair(n_genes, 0, rng)[0]


def band(n_genes, rng):
    """Each gene is linked to the next two."""
    distance = np.abs(np.subtract.outer(range(n_genes), range(n_genes)))
    return np.select([distance == 0, distance == 1, distance == 2], [1.0, 0.4, 0.2])


def random_graph(n_genes, rng):
    """Three links for each gene on average, of either sign."""
    links = np.triu(rng.random((n_genes, n_genes)) < 3 / n_genes, 1)
    P = links * rng.uniform(0.5, 1, links.shape) * rng.choice([-1, 1], links.shape)
    return P + P.T + (0.3 - np.linalg.eigvalsh(P + P.T)[0]) * np.eye(n_genes)


def glasso(S, max_edges, is_timed):
    """Its seconds, and each penalty's links as flat positions in the upper triangle."""
    with tempfile.TemporaryDirectory() as folder:
        S.tofile(Path(folder) / "S")
        (script := Path(folder) / "fit.R").write_text(GLASSO)
        command = ["Rscript", script, folder, len(S), max_edges, N_PENALTIES, is_timed]
        output = subprocess.check_output(list(map(str, command)), text=True)
    first, *lines = output.splitlines()
    return float(first), [np.array(line.split(), float).astype(int) for line in lines]


def precision_on_grid(networks, truth):
    """The average precision of some networks, each given as flat positions."""
    n_links, n_true = np.array([(len(n), truth.flat[n].sum()) for n in networks if len(n)]).T
    return area_under(n_true / n_links, n_true / truth.sum())


def largest_breach(S, path):
    """Of the optimality conditions, over all entries and all knots."""
    worst, off_diagonal = 0.0, 1 - np.eye(len(S))
    for lam in path.lambdas:
        P = path.delta(lam)
        PS, sign = P @ S, np.sign(P.toarray())
        gradient, penalty = (PS + PS.T) / 2 - np.eye(len(S)), lam * off_diagonal
        excess = np.where(sign != 0, abs(gradient + penalty * sign), abs(gradient) - penalty)
        worst = max(worst, excess.max())
    return worst


def sample(network, n_genes, n_rows, seed):
    """A correlation matrix, and the upper triangle of the true links."""
    rng = np.random.default_rng(seed)
    P = network(n_genes, rng)
    X = rng.normal(size=(n_rows, n_genes)) @ np.linalg.cholesky(np.linalg.inv(P)).T
    return np.corrcoef(X.T), np.triu(P != 0, 1)


def compare(network, n_genes, n_rows, n_runs, is_timed):
    """One row of the table. Times are those of the first run."""
    precisions, times = [], []
    for seed in range(n_runs):
        S, truth = sample(network, n_genes, n_rows, seed)
        solve = partial(dnpn.solve_precision_path, S, max_edges=2 * int(truth.sum()))
        path = solve()
        grid = np.geomspace(*path.lambdas[[0, -1]], N_PENALTIES + 1)[1:]
        ours = [np.flatnonzero(np.triu(path.delta(lam).toarray(), 1)) for lam in grid]
        their_time, theirs = glasso(S, 2 * truth.sum(), is_timed and not seed)
        on_grids = (precision_on_grid(networks, truth) for networks in (ours, theirs))
        precisions.append([dnpn.average_precision(path, truth), *on_grids])
        if is_timed and not seed:
            our_time = seconds(solve, 3)
            times = [duration(our_time), duration(their_time), f"{their_time / our_time:.1f}x"]
    means = map("{:.3f}".format, np.mean(precisions, axis=0))
    return network.__name__.replace("_", " "), n_genes, n_rows, *means, *times


def certificate(network, n_genes, n_rows):
    """The whole path, to its natural end."""
    S, _ = sample(network, n_genes, n_rows, 0)
    path = dnpn.solve_precision_path(S, max_edges=n_genes**2)
    name, breach = network.__name__.replace("_", " "), f"{largest_breach(S, path):.0e}"
    return name, n_genes, n_rows, len(path.lambdas), path.stop_reason, breach


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--genes", type=int, nargs="+", default=[100, 300])
    parser.add_argument("--rows", type=int, default=200)
    parser.add_argument("--no-times", action="store_true")
    options, networks = parser.parse_args(), (scale_free, band, random_graph)
    header = ["network", "genes", "rows", "dnpn, exact path", "dnpn, 50 penalties", "glasso"]
    header += [] if options.no_times else ["dnpn's time", "glasso's time", "ratio"]
    settings = [(network, n_genes) for n_genes in options.genes for network in networks]
    rows = (compare(*both, options.rows, options.runs, not options.no_times) for both in settings)
    print_table(header, rows)
    shapes = (40, 200), (60, 20), (100, 10)
    rows = (certificate(network, *shape) for shape in shapes for network in networks)
    print_table(["network", "genes", "rows", "knots", "end", "largest breach"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
