"""The choice of a penalty: by the user, or by StARS.

StARS solves the path again on subsamples of the rows, and takes the smallest penalty at which
the subsamples still agree on the edges.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._core.messages import Check, Notes, counted
from .._core.runner import Runner
from .._core.validation import check_integer, check_penalty, check_share
from ..data.design import Design, roles, units_per_condition
from ..data.settings import Settings
from ..data.store import Store
from ..path.interfaces import Held
from ..path.solution import Trace
from . import resampling
from .stars import Stars, run_stars

# The paper's StARS threshold times its number of genes. In `benchmarks.constants`, half of it about
# halves the edges, and twice it adds a third. Most of those that come or go are false.
_PAPER_THRESHOLD = 0.001 * 551


@dataclass(frozen=True)
class Selection:
    """The arguments of `differential_network` that choose the penalty."""

    lam: float | None
    n_edges: int | None
    n_subsamples: int
    share: float  # of the samples that each subsample keeps
    threshold: float | None  # of StARS's instability; None adapts the paper's to the genes

    def __post_init__(self) -> None:
        if self.lam is not None and self.n_edges is not None:
            raise ValueError("Give either lam or n_edges, not both; with neither, StARS chooses.")
        if self.lam is not None:
            check_penalty("lam", self.lam)
        if self.n_edges is not None:
            check_integer("n_edges", self.n_edges, least=0)
        check_integer("n_subsamples", self.n_subsamples, least=2)
        check_share("subsample_share", self.share)
        if self.threshold is not None:
            check_share("stars_threshold", self.threshold)

    @property
    def by(self) -> str:
        """What chooses the penalty: "lam", "n_edges" or "StARS"."""
        return "lam" if self.lam is not None else "n_edges" if self.n_edges is not None else "StARS"

    @property
    def count(self) -> int:
        """The number of subsamples that are needed, which is none without StARS."""
        return self.n_subsamples if self.by == "StARS" else 0

    def check_design(self, design: Design, settings: Settings, notes: Notes) -> None:
        """Warn if StARS has few samples to resample, and refuse if it has too few."""
        n_samples = units_per_condition(design.sample, design.condition).min()
        if self.by != "StARS" or n_samples >= resampling.FEW_UNITS:
            return
        found = (
            f"A condition has only {counted(n_samples, 'sample')} in obs[{settings.sample_key!r}]"
        )
        if np.bincount(roles(design.sample, design.condition)).max() < 2 or n_samples < 2:
            raise ValueError(f"{found}, too few for StARS to resample. Pass n_edges or lam.")
        finding = f"{found}, so the selection and the stabilities are rough."
        remedy = "Pass n_edges to choose the size of the network yourself."
        notes.flag(Check("few_samples", finding, remedy, casts_doubt=False))

    def subsamples(self, store: Store) -> tuple[list[np.ndarray], list[int]]:
        """The distinct subsamples as masks of the fitted rows, and which of them each draw gave.

        Of a few donors, the same ones are often drawn again.
        """
        unit, rng = resampling.resampling_units(store), store.settings.generator("subsamples")
        numbers: dict[bytes, int] = {}
        masks = resampling.subsamples(store.design, unit, self.count, self.share, rng)
        drawn = [numbers.setdefault(mask.tobytes(), len(numbers)) for mask in masks]
        return [np.frombuffer(mask, bool) for mask in numbers], drawn

    def stars(
        self, path: Trace, losses: list[Held], allowed_pairs: np.ndarray | None, runner: Runner
    ) -> Stars:
        """Run StARS on the subsamples' `losses`.

        The default threshold depends on the number of genes. Where only some pairs are allowed,
        that number is taken to be the one that has as many pairs in all.
        """
        n_pairs = math.comb(path.n_genes, 2) if allowed_pairs is None else len(allowed_pairs)
        n_genes = (1 + math.sqrt(1 + 8 * n_pairs)) / 2
        threshold = self.threshold or _PAPER_THRESHOLD / n_genes
        return run_stars(path, losses, self.share, threshold, runner, n_pairs)

    def penalty(self, path: Trace, stars: Stars | None, notes: Notes) -> float:
        """The selected penalty, with a warning if it cannot give what was asked for."""
        if stars is not None:
            return _stars_penalty(path, stars, notes)
        if self.n_edges is None:
            path.at(float(self.lam or 0))  # raises below the end of the path
            return float(self.lam or 0)
        lam = path.lambda_for(self.n_edges)
        if (found := _count_edges(path, lam)) < self.n_edges:
            why = "the path ends there" if lam == path.knots[-1] else "the next ones enter together"
            notes.add(f"There are {counted(found, 'edge')}, not n_edges={self.n_edges}: {why}.")
        return lam


def _stars_penalty(path: Trace, stars: Stars, notes: Notes) -> float:
    n_edges = _count_edges(path, stars.selected)
    if not stars.passed and stars.end > 0:
        is_cut = path.stop_reason == "max_edges" and stars.end == path.knots[-1]
        why = (
            "They cannot go on with too few rows, or a gene that copies another. With many "
            "thousands of genes, raise max_edges or pass n_edges."
        )
        notes.add(
            f"The paths ended at {counted(n_edges, 'edge')}, before the instability reached the "
            "StARS threshold, so that end was selected. "
            + ("Raise max_edges to go on." if is_cut else why)
        )
    elif n_edges == 0:
        notes.add(
            "StARS selected an empty network: no edge is stable. To see the leading edges all the "
            "same, use dnpn.get.edges(adata, n_edges=10)."
        )
    return stars.selected


def _count_edges(path: Trace, lam: float) -> int:
    return int(np.count_nonzero(path.at(lam)[path.is_edge]))
