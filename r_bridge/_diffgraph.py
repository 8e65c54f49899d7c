"""The calls into DiffGraph, on arrays, and the report of whether it can be reached."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._core.validation import (
    check_integer,
    check_memory,
    check_penalty,
    check_share,
    symmetric_matrix,
)
from ._session import BridgeError, DiffGraphNotFoundError, call, r_version, read_array, rpy2_version

Model = Literal["Dtrace", "FGL", "PNJGL", "pDNA"]
_SMALLEST_EDGE = 1e-5  # DiffGraph's own threshold
_N_MATRICES = 20  # a rough count of the working copies in R and in Python

_VERSION = """
function() {
  if (!nzchar(system.file(package = "DiffGraph"))) return("")
  unname(getNamespaceVersion(loadNamespace("DiffGraph")))
}
"""

# DiffGraph takes a matrix for correlations only if it is symmetric, names included, and it adds
# column names to one that has none. So correlations get names on both axes, and rows on one.
_RUN = """
function(model, matrices, are_rows, options) {
  genes <- paste0("g", seq_len(ncol(matrices[[1]])))
  X <- lapply(matrices, `dimnames<-`, list(if (!are_rows) genes, genes))
  if (model == "pDNA") dim(X) <- c(length(X) / 2, 2)
  fit <- do.call(getExportedValue("DiffGraph", model), c(list(X, covType = "kendall"), options))
  simplify2array(lapply(if (model == "pDNA") fit$Delta else list(fit$Delta), as.matrix))
}
"""


@dataclass(frozen=True)
class Stopping:
    """When DiffGraph's iterations end. It never says which of the two limits it met."""

    tol: float
    max_iter: int

    def __post_init__(self) -> None:
        check_share("tol", self.tol)
        check_integer("max_iter", self.max_iter, least=1)


def dtrace(
    S_reference: ArrayLike,
    S_group: ArrayLike,
    lam: float,
    *,
    tol: float = 1e-5,
    max_iter: int = 500,
) -> np.ndarray:
    """`DiffGraph::Dtrace` on two matrices: the problem of `dnpn.solve_path`, at one penalty.

    Parameters
    ----------
    S_reference, S_group
        Positive semi-definite genes x genes matrices, as from `dnpn.pooled_correlation`.
    lam
        The penalty.
    tol, max_iter
        DiffGraph's `tol` and `maxiter`, with its defaults, at which it can be off by 1e-2. It does
        not report a failure to converge.

    Returns
    -------
    The group's precision minus the reference's, dense.
    """
    A, B = symmetric_matrix("S_reference", S_reference), symmetric_matrix("S_group", S_group)
    if A.shape != B.shape:
        raise ValueError(f"S_reference is {A.shape} and S_group is {B.shape}: use the same genes.")
    check_penalty("lam", lam)
    return run_model("Dtrace", [A, B], {"lambda": lam}, Stopping(tol, max_iter))[0]


def run_model(
    model: Model,
    matrices: Sequence[np.ndarray],
    penalties: Mapping[str, float | np.ndarray],
    stopping: Stopping,
    *,
    are_rows: bool = False,
) -> np.ndarray:
    """The model's differences, one for each pair of matrices. The reference's matrices come first.

    They are correlations or, with `are_rows`, data from which DiffGraph estimates its own.
    """
    diffgraph_version()
    options = {**penalties, "tol": stopping.tol, "maxiter": stopping.max_iter}
    arguments = {"model": model, "matrices": list(matrices), "are_rows": are_rows}
    return np.moveaxis(call(_RUN, read_array, **arguments, options=options), -1, 0)


def check_room(n_genes: int) -> None:
    """Raise an error unless DiffGraph's matrices for this many genes fit in memory."""
    remedy = "DiffGraph's matrices are dense. Choose fewer genes with mask_var."
    check_memory(n_genes, _N_MATRICES, remedy=remedy)


def diffgraph_version() -> str:
    """Load DiffGraph, and return its version."""
    if version := call(_VERSION, lambda value: str(value[0])):
        return version
    raise DiffGraphNotFoundError(
        "The R package DiffGraph is not installed. Its home page is "
        "https://github.com/Zhangxf-ccnu/DiffGraph; install it from there into this R."
    )


def edge_mask(delta: np.ndarray) -> np.ndarray:
    """The entries above the diagonal that DiffGraph counts as edges."""
    return np.triu(np.abs(delta) > _SMALLEST_EDGE, 1)


def status() -> dict[str, str | None]:
    """What is installed. This starts R if it can, and raises none of the bridge's errors.

    Returns
    -------
    The versions of `"rpy2"`, `"R"` and `"DiffGraph"`, each None where it or one before it is
    missing; and `"problem"`, the first obstacle and its remedy, or None if all is ready.
    """
    finders = {"rpy2": rpy2_version, "R": r_version, "DiffGraph": diffgraph_version}
    found: dict[str, str | None] = dict.fromkeys([*finders, "problem"])
    try:
        for name, find in finders.items():
            found[name] = find()
    except BridgeError as error:
        found["problem"] = str(error)
    return found
