"""Runs every check on the data of one comparison."""

from collections.abc import Callable
from dataclasses import replace

from anndata import AnnData

from .._core.messages import Check, Notes
from .._core.threads import serial_blas
from ..data.design import Design
from ..data.store import Store
from ..methods.pieces import Excerpt
from . import (
    composition,
    dependent_rows,
    depth,
    depth_key,
    failed_rows,
    imputed,
    noise,
    uneven_batches,
)
from .effect import Effect
from .evidence import Evidence, gather

# Every check, with the checks whose causes would set it off too. If one of those has fired, it is
# skipped, so that the user is told the root. Register a new check here, and in docs/checks.md.
CHECKS: dict[Callable[[Evidence, Effect], Check | None], set[str]] = {
    depth_key.check: set(),
    depth.check: set(),
    imputed.check: {"depth"},
    failed_rows.check: set(),
    composition.check: {"depth_key", "depth"},
    noise.check: {"depth", "failed_rows", "composition"},
    dependent_rows.check: {"failed_rows"},
    uneven_batches.check: set(),
}


def run_checks(
    adata: AnnData,
    store: Store,
    notes: Notes,
    *,
    design: Design | None = None,
    labels: tuple[str, str] = ("lower half", "upper half"),
) -> None:
    """Flag in `notes` what could mislead an analysis of the store, which was read from `adata`.

    Values that the method cannot take at all raise an error. A `design` of the store's rows (see
    `Design.with_conditions`) is checked in place of the store's own, with `labels` for its two
    conditions. Without any conditions, only the kind of values and their depth are checked.
    """
    settings = store.settings
    if design is not None:
        settings = replace(settings, reference=labels[0], group=labels[1], pooling="balanced")
    evidence = gather(adata, store, store.design if design is None else design, settings)
    settings.estimator.refuse(Excerpt(evidence.X, evidence.depth, evidence.source))
    effect, fired = Effect(evidence), set[str]()
    checks = CHECKS if settings.has_conditions else {depth_key.check: set()}
    with serial_blas:
        for check, roots in checks.items():
            if not roots & fired and (found := check(evidence, effect)):
                fired.add(found.name)
                notes.flag(found)
