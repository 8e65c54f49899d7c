"""`method="kendall"`: the paper's estimate, from Kendall's tau pooled over sources."""

import numpy as np

from .._checks import counted
from ..path.loss import Loss
from .method import Method, Noise, Piece
from .projection import project_psd
from .sums import Sums
from .tau import latent_correlation, tau_sums

_BLOCK_ROWS = 256


class Kendall(Method):
    arguments = "ties", "psd"
    compares_rows = True

    def sums(self, piece: Piece, kept: np.ndarray, n_threads: int) -> Sums:
        X = piece.dense(kept)
        n_blocks = -(-len(X) // _BLOCK_ROWS) if piece.is_part else 1
        return tau_sums(X, self.ties, n_blocks=n_blocks, n_threads=n_threads)

    def correlation(self, sums: Sums) -> np.ndarray:
        return latent_correlation(sums)

    def loss(self, A: np.ndarray, B: np.ndarray, noise: Noise) -> Loss:
        return Loss(project_psd(A, self.psd), project_psd(B, self.psd))

    def describe(self, n_split: int) -> str:
        how = f"in blocks of {_BLOCK_ROWS} rows for {counted(n_split, 'source')}"
        return f"Kendall's tau-{self.ties}, {how if n_split else 'exact'}"
