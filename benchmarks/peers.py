"""Power, false alarms and time beside the peers: python -m benchmarks.peers [--runs N] [words]

DiffNetFDR, which needs glmnet, and DiffGraph are included where R has them.
"""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from dnpn.r_bridge._session import call
from scipy import stats

import dnpn
from dnpn import r_bridge

from . import real
from .calibration import DESIGN, quietly
from .edges import DIFFERENT, judged
from .report import run_tables

SUBTYPES = {"groupby": "subtype", "reference": "Luminal_A"}
_DIFFNETFDR = """
function(X, group) {
  utils::capture.output(fit <- suppressMessages(DiffNetFDR::DiffNet.FDR(X, group, 0.1, "pcor")))
  which(as.matrix(fit$Diff.edge) != 0) - 1
}
"""


def halves(adata, groupby, reference):
    is_reference = (adata.obs[groupby] == reference).to_numpy()
    return np.asarray(adata.X, float)[is_reference], np.asarray(adata.X, float)[~is_reference]


def as_table(adata, rows, columns):
    return pd.DataFrame({"gene_a": adata.var_names[rows], "gene_b": adata.var_names[columns]})


def ours(adata, design):
    with quietly():
        dnpn.tl.differential_network(adata, **design, n_jobs=1)
        dnpn.tl.significance(adata, n_jobs=1)
    return dnpn.get.edges(adata, fdr=0.1)


def fisher(adata, design):
    """Fisher's z of each Pearson correlation, with Benjamini-Hochberg."""
    A, B = halves(adata, **design)
    upper = np.triu_indices(adata.n_vars, 1)
    a, b = (np.arctanh(np.corrcoef(X.T)[upper]) for X in (A, B))
    z = np.abs(a - b) / np.sqrt(1 / (len(A) - 3) + 1 / (len(B) - 3))
    found = stats.false_discovery_control(2 * stats.norm.sf(z)) <= 0.1
    return as_table(adata, upper[0][found], upper[1][found])


def diffnetfdr(adata, design):
    A, B = halves(adata, **design)
    group = np.repeat([1.0, 2.0], [len(A), len(B)])
    entries = np.array(call(_DIFFNETFDR, list, X=np.vstack([A, B]), group=group), int)
    rows, columns = np.divmod(entries, adata.n_vars)
    return as_table(adata, rows[rows < columns], columns[rows < columns])


def diffgraph(adata, design):
    """Its own Kendall correlation and D-trace, at one penalty. It has no selection and no test."""
    code = "function(X) sum(DiffGraph::Dtrace(X, 0.5, covType = 'kendall')$Delta != 0)"
    return call(code, list, X=list(halves(adata, **design)))


def has(package):
    try:
        return call("function(p) nzchar(system.file(package = p))", any, p=package)
    except r_bridge.BridgeError:
        return False


def compared(peer, seed):
    """Each column has a study of its own."""
    figures = {}
    for label, name in (
        ("paper's model", "paper's model, 100 genes, 500 rows"),
        ("co-expressed", "80 co-expressed genes, 100 rows"),
    ):
        adata = DIFFERENT[name](seed)
        figures |= {f"{label}: {k}": v for k, v in judged(adata, peer(adata, DESIGN)).items()}
    split = real.null_studies()["tumours"][0](np.random.default_rng(seed))
    return figures | {"real splits with any": len(peer(split, real.studies().HALVES)) > 0}


def breast(peer, _seed):
    """From the AnnData object to the answer, on one core, after a first call on few genes."""
    adata = real.studies().load("brca")
    peer(adata[:, :20].copy(), SUBTYPES)
    began = time.perf_counter()
    found = peer(adata, SUBTYPES)
    seconds = time.perf_counter() - began
    return {"found": np.nan if peer is diffgraph else len(found), "seconds": seconds}


if __name__ == "__main__":
    with ProcessPoolExecutor(1) as pool:  # R must not start before the workers are forked
        installed = list(pool.map(has, ["DiffNetFDR", "DiffGraph"]))
    peers = {"dnpn": ours, "Fisher's z": fisher} | (
        {"DiffNetFDR": diffnetfdr} if installed[0] else {}
    )
    timed = peers | ({"DiffGraph": diffgraph} if installed[1] else {})
    run_tables(
        __doc__,
        {
            "accuracy": (20, {name: partial(compared, peer) for name, peer in peers.items()}),
            "breast tumours": (1, {name: partial(breast, peer) for name, peer in timed.items()}),
        },
    )
