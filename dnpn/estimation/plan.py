"""In which form a fit is solved, and whether that fits in memory."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._core.messages import Notes
from .._core.validation import check_memory
from ..methods.base import Method
from .estimator import Estimator
from .factored import FactoredProblem, GapsError, is_worthwhile
from .problem import Problem

_FEWER = "Choose fewer genes with mask_var, such as mask_var='highly_variable'."
_OR_SCORES = " method='normal_scores' can fit a whole transcriptome, given fewer rows than genes."


@dataclass(frozen=True)
class Plan:
    """The size of a fit, as far as it is known before any value is read."""

    method: Method
    n_rows: int
    n_genes: int
    n_subsamples: int
    n_threads: int
    weights: np.ndarray | None  # the user's

    @property
    def is_factored(self) -> bool:
        is_possible = self.method.is_gram and self.weights is None
        return is_possible and is_worthwhile(self.n_rows, self.n_genes)

    def within_memory(self) -> "Plan":
        """The plan with as many of its threads as fit in memory. Refuses if even one does not."""
        for n_threads in range(self.n_threads, 1, -1):
            with suppress(MemoryError):
                (plan := replace(self, n_threads=n_threads)).check()
                break
        else:
            (plan := replace(self, n_threads=1)).check()
        if plan.n_threads < self.n_threads:
            logging.getLogger("dnpn").info(
                "Using %d of %d threads, as more would not fit in memory.",
                plan.n_threads,
                self.n_threads,
            )
        return plan

    def check(self) -> None:
        """Raise a `MemoryError` if the fit, with all its threads, needs more than there is."""
        if self.is_factored:  # the scores, and each running path's copies of them
            n_copies = 4 + 6 * min(self.n_threads, max(self.n_subsamples, 1))
            check_memory(self.n_genes, n_copies * self.n_rows / self.n_genes, remedy=_FEWER)
        else:
            self._check_dense(_FEWER + _OR_SCORES * (not self.method.is_gram))

    def problem(
        self,
        estimator: Estimator,
        masks: Sequence[np.ndarray],
        allowed_pairs: np.ndarray | None,
        notes: Notes,
    ) -> Problem | FactoredProblem:
        """The factored problem if it is planned and the data has no gaps, else the dense one."""
        if self.is_factored:
            try:
                return FactoredProblem.of(estimator, allowed_pairs, notes)
            except GapsError as error:
                remedy = str(error)
            self._check_dense(remedy)
        return Problem.of(estimator, masks, self.weights, allowed_pairs, notes)

    def _check_dense(self, remedy: str) -> None:
        """Each estimate's sums, and what every thread holds of the pieces that it works on."""
        n_estimates, each = 1 + self.n_subsamples, self.method.n_matrices
        n_busy = min(self.n_threads, n_estimates * max(2, self.n_rows // 250))
        n_matrices = 6 + 2 * each * n_estimates + (2 + 2 * each) * n_busy
        n_values = 4 * n_busy * min(self.n_rows, 5000)  # for each gene: rows, ranks and scores
        check_memory(self.n_genes, n_matrices + n_values / self.n_genes, remedy=remedy)
