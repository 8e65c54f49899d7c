"""`method="kendall"`: the paper's estimate, from Kendall's tau pooled over sources."""

import numpy as np

from ..._core.messages import counted
from ..base import Noise
from ..pieces import Piece
from ..products import Sums
from ..projection import project_in_place
from ..ranks import RankMethod
from .tau import latent_correlation, tau_sums

# A tall source is compared only within random blocks of this many rows, so that its cost is linear
# in the rows. For unrelated genes, blocks of m rows add a share of about 3.5 / m to tau's variance.
_BLOCK_ROWS = 256
# StARS takes ten subsamples, so they use blocks from a smaller size than the fit itself does.
_MOST_SUBSAMPLED_ROWS = 1000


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
