"""Whether the checks name what misleads the tests, and leave sound data alone.

python -m benchmarks.traps [--runs N] [words of the rows to run]
python -m benchmarks.traps --time

Needs the public data sets and their recipes, in ../shared beside the checkout.
"""

import sys
import warnings
from functools import partial

import numpy as np

import dnpn
from dnpn._core.messages import Notes
from dnpn.diagnostics.run import run_checks

from . import trap_studies
from .checking import HALVES, fired, follow, opened, run_tests
from .report import duration, print_table, run_tables, seconds

CAUSES = "depth", "composition", "failed_rows", "imputed", "noise", "dependent_rows"


def trap(name, seed):
    """The tests run only where the cause went unnamed, as nothing else can be a silent alarm."""
    study = trap_studies.traps()[name]
    adata, arguments = study.make(np.random.default_rng(seed)), HALVES | study.arguments
    is_named, is_alarm = bool(study.causes & set(fired(adata, arguments))), False
    if not is_named:
        is_alarm, names = run_tests(adata, arguments)
        is_named = bool(study.causes & names)
    return {"named": is_named, "p <= 0.05, unnamed": is_alarm and not is_named}


def remedy(name, seed):
    study = trap_studies.traps()[name]
    adata, arguments = study.make(np.random.default_rng(seed)), HALVES | study.arguments
    found = [check for key, check in fired(adata, arguments).items() if key in study.causes]
    if study.mend is not None:
        adata, arguments = study.mend(adata, arguments)
    elif found:
        adata, arguments = follow(found[0].remedy, adata, arguments)
    is_alarm, names = run_tests(adata, arguments)
    return {"p <= 0.05": is_alarm, "still flagged": bool(names & set(CAUSES))}


def clean(studies, name, seed):
    make, arguments = studies()[name]
    names = fired(make(np.random.default_rng(seed)), HALVES | arguments)
    return {"any": any(key in names for key in CAUSES)} | {key: key in names for key in CAUSES}


def share_of_time():
    """The checks' time beside that of whole fits of about a second and more."""

    def row(name, adata, **options):
        arguments = {
            "groupby": "condition",
            "reference": "control",
            "batch_key": "source",
        } | options
        fit = partial(dnpn.tl.differential_network, adata, **arguments)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            whole = seconds(fit, 2)
        with opened(adata, arguments) as store:
            own = seconds(partial(run_checks, adata, store, Notes(quiet=True)), 3)
        return name, duration(whole), duration(own), f"{own / whole:.1%}"

    simulate, counts = dnpn.datasets.simulate, dnpn.datasets.simulate_counts
    as_counts = {"method": "counts", "depth_key": "depth"}
    studies = {
        "300 genes, 1,200 rows": (partial(simulate, 300, 200), {}),
        "100 genes, 30,000 rows": (partial(simulate, 100, 5000), {}),
        "1,000 genes, 300 rows": (partial(simulate, 1000, 50), {"method": "normal_scores"}),
        "counts, 80 genes, 18,000 cells": (counts, as_counts),
        "counts, 500 genes, 3,000 cells": (partial(counts, 500, 500), as_counts),
    }
    rows = (row(name, make(), **options) for name, (make, options) in studies.items())
    print_table(["data", "fit", "checks", "share"], rows)


if __name__ == "__main__":
    if "--time" in sys.argv:
        sys.exit(share_of_time())
    traps, splits, contrasts = trap_studies.traps(), trap_studies.splits, trap_studies.contrasts
    mended = [name for name, study in traps.items() if study.has_remedy]
    run_tables(
        __doc__,
        {
            "Traps": (40, {name: partial(trap, name) for name in traps}),
            "Remedies": (40, {name: partial(remedy, name) for name in mended}),
            "Splits": (40, {name: partial(clean, splits, name) for name in splits()}),
            "Contrasts": (1, {name: partial(clean, contrasts, name) for name in contrasts()}),
        },
    )
