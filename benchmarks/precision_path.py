"""One network's exact path beside R's glasso at 50 penalties: python -m benchmarks.precision_path

It needs Rscript with the package glasso. Both methods get the same correlation matrix, leave the
diagonal unpenalised, and go from the empty network to twice as many links as the true one has.
glasso's time is that of the faster of `glassopath` and 50 calls of `glasso`, by R's own clock. It
does not include the search for its last penalty.
"""

import subprocess
import tempfile
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import dnpn
from dnpn.datasets._simulate import scale_free_pair
from dnpn.path.solution import area_under

from .report import Table, duration, seconds, write_tables

N_PENALTIES, N_ROWS = 50, 200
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


NETWORKS = scale_free, band, random_graph


def problems(seeds):
    """For each network and size: its first cells, and each seed's matrix and true links."""
    for n_genes, network in product((100, 300), NETWORKS):
        samples = [sample(network, n_genes, N_ROWS, seed) for seed in seeds]
        yield (network.__name__.replace("_", " "), n_genes), samples


def precisions(S, truth):
    path = dnpn.solve_precision_path(S, max_edges=2 * int(truth.sum()))
    grid = np.geomspace(*path.lambdas[[0, -1]], N_PENALTIES + 1)[1:]
    ours = [np.flatnonzero(np.triu(path.delta(lam).toarray(), 1)) for lam in grid]
    _, theirs = glasso(S, 2 * truth.sum(), is_timed=False)
    on_grids = (precision_on_grid(networks, truth) for networks in (ours, theirs))
    return dnpn.average_precision(path, truth), *on_grids


def accuracy_rows(run):
    for cells, samples in problems(range(run.n_runs)):
        yield *cells, *map("{:.3f}".format, np.mean([precisions(*one) for one in samples], axis=0))


def time_rows(_run):
    for cells, [(S, truth)] in problems([0]):
        ours = seconds(partial(dnpn.solve_precision_path, S, max_edges=2 * int(truth.sum())), 3)
        theirs, _ = glasso(S, 2 * truth.sum(), is_timed=True)
        yield *cells, duration(ours), duration(theirs), f"{theirs / ours:.1f}x"


def certificate(network, n_genes, n_rows):
    """The whole path, to its natural end."""
    S, _ = sample(network, n_genes, n_rows, 0)
    path = dnpn.solve_precision_path(S, max_edges=n_genes**2)
    name, breach = network.__name__.replace("_", " "), f"{largest_breach(S, path):.0e}"
    return name, n_genes, n_rows, len(path.lambdas), path.stop_reason, breach


def certificate_rows(_run):
    shapes = (40, 200), (60, 20), (100, 10)
    return (certificate(network, *shape) for shape in shapes for network in NETWORKS)


_FIRST = ["Network", "Genes"]
TABLES = {
    "accuracy": Table(
        [*_FIRST, "dnpn, exact path", "dnpn, 50 penalties", "glasso"], accuracy_rows, n_runs=3
    ),
    "times": Table([*_FIRST, "dnpn's time", "glasso's time", "Ratio"], time_rows),
    "optimality": Table([*_FIRST, "Rows", "Knots", "End", "Largest violation"], certificate_rows),
}

if __name__ == "__main__":
    with threadpool_limits(1):
        write_tables(__doc__, TABLES)
