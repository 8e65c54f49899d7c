"""`method="kendall"`: the paper's estimate, from Kendall's tau pooled over sources.

If increasing functions make two genes jointly Gaussian with the correlation r, then their tau is
`2 / pi * asin(r)`, whatever those functions are. So `sin(pi / 2 * tau)` estimates r (Liu, Han,
Yuan, Lafferty and Wasserman 2012). Input is rows x genes, and output genes x genes.
"""

from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._core.messages import counted, listing, warn
from ..._core.threads import Inline, checkpoint, count_threads, thread_pool
from ..._core.validation import check_choice, check_memory
from ..base import TIES, Noise, Ties
from ..pieces import Piece
from ..products import Sums
from ..projection import PROJECTIONS, Projection, project_in_place, project_psd
from ..ranks import RankMethod
from . import _kernels
from .concordance import Ranking, count_scores

# A tall source is compared only within random blocks of this many rows, so that its cost is linear
# in the rows. For unrelated genes, blocks of m rows add a share of about 3.5 / m to tau's variance.
_BLOCK_ROWS = 256
# StARS takes ten subsamples, so they use blocks from a smaller size than the fit itself does.
# Less is faster, but makes the subsamples noisier, so that StARS selects fewer edges.
_MOST_SUBSAMPLED_ROWS = 1000
# Below this many rows x rows x genes, the work takes no longer than starting threads does.
_WORTH_THREADS = 2**25


class Kendall(RankMethod):
    """Each source's tau, averaged by its rows, and turned into a correlation by the sine."""

    arguments = "ties", "psd"
    is_costly_in_rows = True

    def prepare(self, piece: Piece) -> Piece:
        return self.adjusted(piece)

    def sums(self, piece: Piece, kept: np.ndarray, n_threads: int) -> Sums:
        X, in_blocks = piece.dense(kept), piece.place.is_part
        if len(kept) > _MOST_SUBSAMPLED_ROWS and not (in_blocks or self.exact or kept.all()):
            # Every subsample keeps the same order, so that blocks add little to their instability.
            order = np.random.default_rng(self.seed).permutation(len(kept))
            X, in_blocks = X[np.argsort(order[kept])], True
        n_blocks = -(-len(X) // _BLOCK_ROWS) if in_blocks else 1
        return tau_sums(X, self.ties, n_blocks=n_blocks, n_threads=n_threads)

    def correlation(self, sums: Sums) -> np.ndarray:
        return latent_correlation(sums)

    def semi_definite(
        self, A: np.ndarray, B: np.ndarray, noise: Noise
    ) -> tuple[np.ndarray, np.ndarray]:
        return project_in_place(A, self.psd), project_in_place(B, self.psd)

    def describe(self, n_split: int) -> str:
        how = f"in blocks of {_BLOCK_ROWS} rows for {counted(n_split, 'source')}"
        return f"Kendall's tau-{self.ties}, {how if n_split else 'exact'}"


def kendall_tau(X: ArrayLike, *, ties: Ties = "b", n_jobs: int = -1) -> np.ndarray:
    """Kendall's tau between all columns of `X`, exactly.

    Parameters
    ----------
    X
        Rows x genes, dense or sparse. Each pair of genes uses the rows where neither is NaN.
    ties
        `"a"` divides concordant minus discordant pairs of rows by all pairs; `"b"` divides by
        the geometric mean of the two genes' untied pairs, as SciPy and R do.
    n_jobs
        Threads; -1 is all cores.

    Returns
    -------
    Genes x genes. NaN where a gene is constant on the pair's rows, or there are fewer than two.
    """
    check_choice("ties", ties, TIES)
    X = _checked_rows("X", X)
    if len(X) < 2:
        raise ValueError(f"X has {counted(len(X), 'row')}; Kendall's tau needs at least two.")
    return _tau_and_rows([X], ties, count_threads(n_jobs))[0]


def pooled_correlation(
    sources: Iterable[ArrayLike],
    *,
    ties: Ties = "b",
    psd: Projection | None = "shift",
    n_jobs: int = -1,
) -> np.ndarray:
    """The latent correlation `sin(pi/2 * tau)`, with tau averaged over sources by their rows.

    A pair of genes is pooled over the sources in which its tau is defined.

    Parameters
    ----------
    sources
        One rows x genes array for each source, all with the same genes in the same order.
    ties
        Tau-a or tau-b, as in `kendall_tau`.
    psd
        The method of `project_psd`, or None to leave the estimate as it is.
    n_jobs
        Threads; -1 is all cores.

    Returns
    -------
    Genes x genes. A pair that is undefined in every source is 0, with a warning.
    """
    check_choice("ties", ties, TIES)
    if psd is not None:
        check_choice("psd", psd, PROJECTIONS)
    if getattr(sources, "ndim", None) == 2:
        raise ValueError("sources must be a list of arrays. For a single source, pass [X].")
    arrays = [_checked_rows(f"sources[{k}]", X) for k, X in enumerate(sources)]
    if len(widths := {X.shape[1] for X in arrays}) > 1:
        raise ValueError(
            f"The sources have different numbers of genes ({sorted(widths)}). Give all the same "
            "columns, with NaN for a gene that a source lacks."
        )
    short = [k for k, X in enumerate(arrays) if len(X) < 2]
    if len(short) == len(arrays):
        raise ValueError("At least one source must have two or more rows.")
    if short:
        warn(f"Sources with fewer than two rows are left out: numbers {listing(short)}.")

    pooled = Sums()
    for X in arrays:
        pooled += tau_sums(X, ties, n_threads=count_threads(n_jobs))
    correlation = latent_correlation(pooled)
    undefined = np.isnan(correlation)
    if undefined.any():
        warn(
            f"{counted(np.triu(undefined, 1).sum(), 'pair')} of genes had no defined tau in any "
            "source (a gene is constant or NaN), and got the correlation 0."
        )
        correlation[undefined] = np.eye(len(correlation))[undefined]
    return correlation if psd is None else project_psd(correlation, psd)


def tau_sums(X: np.ndarray, ties: Ties, *, n_blocks: int = 1, n_threads: int = 1) -> Sums:
    """One source's tau, weighted by each pair's complete rows; no weight where it is undefined.

    With several blocks, only pairs of rows within a block count, so the rows must be in random
    order.
    """
    if len(X) < 2:
        return Sums(np.zeros((X.shape[1],) * 2))
    tau, rows = _tau_and_rows(np.array_split(X, n_blocks), ties, n_threads)
    undefined = np.isnan(tau)
    if undefined.any():
        tau[undefined] = 0.0
        rows = np.where(undefined, 0.0, rows)
    tau *= rows
    return Sums(tau, rows)


def latent_correlation(pooled: Sums) -> np.ndarray:
    """The correlation of the Gaussian behind a pooled tau; NaN where that is undefined."""
    tau = pooled.mean()
    tau *= np.pi / 2
    return np.sin(tau, out=tau)


def _checked_rows(name: str, X: Any) -> np.ndarray:
    X = X if sparse.issparse(X) else np.asarray(X)
    if X.ndim != 2 or X.shape[1] == 0:
        raise ValueError(f"{name} must be a rows x genes matrix, but its shape is {X.shape}.")
    if X.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {X.dtype}. Convert it to float.")
    check_memory(X.shape[1], 5, remedy="Pass fewer columns.")
    X = X.toarray() if sparse.issparse(X) else X
    if np.isinf(X).any():
        raise ValueError(f"{name} holds infinite values. Replace them, with NaN if missing.")
    return X


def _tau_and_rows(
    blocks: list[np.ndarray], ties: Ties, n_threads: int
) -> tuple[np.ndarray, np.ndarray | float]:
    """Tau, and the number of complete rows: one number unless NaN is scattered."""
    n_threads = n_threads if blocks[0].size * len(blocks[0]) > _WORTH_THREADS else 1
    rows: Any = 0.0
    pairs: Any = 0.0
    untied: Any = 0.0
    with thread_pool(n_threads) if n_threads > 1 else nullcontext(Inline()) as pool:
        rankings = [Ranking.of(X, pool) for X in blocks]
        tau = count_scores(rankings, pool, n_threads)
        in_use = np.any([ranking.present for ranking in rankings], axis=0)
        for X, ranking in zip(blocks, rankings, strict=True):
            complete, differing = _complete_and_untied(X, ranking, in_use, pool)
            rows, untied = rows + complete, untied + differing
            pairs = pairs + complete * (complete - 1) / 2
    defined = tau.diagonal() > 0
    divisor = np.sqrt(untied) * np.sqrt(untied.T)  # zero where tau is undefined
    with np.errstate(invalid="ignore"):
        tau /= divisor if ties == "b" else np.where(divisor > 0, pairs, 0.0)
    np.fill_diagonal(tau, np.where(defined, 1.0, np.nan))
    return np.clip(tau, -1, 1, out=tau), rows


def _complete_and_untied(
    X: np.ndarray, ranking: Ranking, in_use: np.ndarray, pool: Executor
) -> tuple[np.ndarray | float, np.ndarray]:
    """For genes a and b: their complete rows, and the pairs of those that do not tie in a."""
    n_rows, n_genes = X.shape
    untied = ranking.untied.astype(float)[:, None]
    # A gene that is NaN throughout, and so not `in_use`, has no tau whatever the counts.
    scattered = np.flatnonzero(in_use & (ranking.present < n_rows))
    if not len(scattered):
        return float(n_rows), untied

    observed = np.ascontiguousarray(~np.isnan(X[:, scattered]))
    rows = np.minimum.outer(ranking.present, ranking.present).astype(float)
    untied = np.repeat(untied, n_genes, axis=1)

    def count(gene: int) -> None:
        checkpoint()
        order, rises, present = (array[gene] for array in ranking.arrays)
        complete, tied = _kernels.count_complete_and_tied(order, rises, present, observed)
        rows[gene, scattered] = complete
        untied[gene, scattered] = complete * (complete - 1) // 2 - tied

    list(pool.map(count, range(n_genes)))
    return rows, untied
