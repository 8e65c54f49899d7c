"""The exact path of one network, on the solver that traces the difference of two.

The solver follows the links alone (see `precision_loss`), and the diagonal is put back afterwards.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._core.threads import interruptible
from .._core.validation import check_integer, check_penalty, symmetric_matrix
from .precision_loss import PrecisionLoss
from .solution import SolutionPath, Trace
from .solver import Limits, check_semi_definite, checked_weights, trace_path


def solve_precision_path(
    S: ArrayLike,
    *,
    max_edges: int = 500,
    lambda_min: float = 0.0,
    penalty_weights: ArrayLike | None = None,
) -> SolutionPath:
    """The exact path of one sparse network, by the lasso-penalised D-trace loss.

    This minimises over symmetric P::

        tr(P S P) / 2 - tr(P) + lam * sum_{i != j} w_ij |P_ij|

    for every `lam` at once. P estimates the precision matrix `inv(S)`. Nothing forces it to be
    positive definite.

    Parameters
    ----------
    S
        A positive semi-definite genes x genes matrix, as from `pooled_correlation`.
    max_edges
        Stop before there are more links than this. A link is an undirected off-diagonal entry.
    lambda_min
        Stop at this penalty.
    penalty_weights
        The symmetric weights w, as in `solve_path`. Their diagonal is not used.

    Returns
    -------
    SolutionPath
        Its `delta(lam)` is P, with the diagonal. If S is singular, as with more genes than rows,
        the loss has no minimum below some penalty. The path ends there with the `stop_reason`
        `"unbounded"`, or with `"ill_conditioned"` if P grows too large to be trusted just before.

    Examples
    --------
    >>> import dnpn
    >>> path = dnpn.solve_precision_path([[1, 0.6, 0.3], [0.6, 1, 0.5], [0.3, 0.5, 1]])
    >>> path.delta(0).toarray().round(2)[0].tolist()
    [1.56, -0.94, 0.0]
    """
    S = symmetric_matrix("S", S)
    check_integer("max_edges", max_edges, least=0)
    check_penalty("lambda_min", lambda_min)
    weights = None if penalty_weights is None else checked_weights(penalty_weights, len(S))
    if len(constant := np.flatnonzero(S.diagonal() <= 0)):
        raise ValueError(
            f"The diagonal of S must be positive, but S[{constant[0]}, {constant[0]}] is "
            f"{S[constant[0], constant[0]]:g}. Leave out the genes that do not vary."
        )

    def check_and_trace() -> Trace:
        check_semi_definite("S", S)
        return trace_precision_path(S, weights, Limits(max_edges, float(lambda_min)))

    return SolutionPath(interruptible(check_and_trace))


def trace_precision_path(S: np.ndarray, weights: np.ndarray | None, limits: Limits) -> Trace:
    """The path of P, with its diagonal, for arguments that have been checked."""
    # Dividing S by a number multiplies P by it, and changes neither penalties nor residuals.
    largest = S.diagonal().max()
    links = trace_path(PrecisionLoss(S if largest == 1 else S / largest, weights), limits)
    return _with_diagonal(replace(links, values=links.values / largest), S)


def _with_diagonal(links: Trace, S: np.ndarray) -> Trace:
    """The path of the links, with each gene's diagonal entry put in front of them."""
    genes, i, j = np.arange(len(S)), links.rows, links.columns
    places = np.tile(np.arange(len(i)), 2), np.concatenate([i, j])
    to_genes = sparse.csr_array((np.tile(S[i, j], 2), places), shape=(len(i), len(S)))
    diagonal = (1 - (links.values @ to_genes).toarray()) / S.diagonal()
    values = sparse.csr_array(sparse.hstack([sparse.csr_array(diagonal), links.values], "csr"))
    return replace(links, rows=np.append(genes, i), columns=np.append(genes, j), values=values)
