"""The steps that each bring a stored result from one released format to the next.

A step returns a new dict, and leaves the stored one as it is. It names the parts of its own two
versions and never uses the current layout, so that it stays right when that changes.
"""

import json
import math
from typing import Any

import numpy as np

from .._core.messages import Check
from ..data.labels import REST
from ..inference.edge_results import family_qvalues, two_sided_pvalues
from .format import CHECKS
from .parts import NOTHING, Parts, storable

_LOST_SEED = "The fit's seed was lost in storage, so a tall source is split into other blocks now."
# Stands in a fit of format 1 or 2, where an empty list would pass for sound data.
_NOT_CHECKED = Check(
    "not_checked",
    "This fit was made by dnpn 0.2 or earlier, which kept its few warnings as notes alone.",
    "Fit again to run the checks.",
    casts_doubt=False,
)
_MERGED_REST = Check(
    "merged_rest",
    f"This result was made by dnpn 0.3 or earlier. If its reference {REST!r} stood for several "
    "labels, they were taken as one, so that a difference between their means passed for a "
    "correlation.",
    "Run the analysis again.",
)


def fit_from_1(parts: Parts) -> dict[str, Any]:
    """Version 1 had an empty array for None, a part for each setting, and only two tests."""
    fit, settings = parts["fit"], parts["fit"]["settings"]
    texts = "groupby", "reference", "group", "batch_key", "sample_key", "layer", "method"
    known: dict[str, Any] = {
        name: settings.text(name) if settings.has(name) else None
        for name in (*texts, "depth_key", "ties", "psd")
    }
    known |= {name: settings.flag(name) for name in ("use_raw", "exact")}
    is_lost = math.isnan(settings.number("seed"))  # R has no integers of 63 bits
    known["seed"] = "0" if is_lost else str(settings.integer("seed"))
    known |= {"gene_symbols": None, "covariates": [], "pooling": "size", "is_format_1": True}
    is_split = fit["sources"].flags("in_blocks").any()
    stored = dict(parts.stored)
    stored["fit"] = dict(fit.stored) | {
        "settings": json.dumps(known),
        "fingerprint": dict(fit["fingerprint"].stored, covariates=0.0),
        "notes": json.dumps(fit.texts("notes") + [_LOST_SEED] * (is_lost and bool(is_split))),
        "family": NOTHING,
    }
    if parts.has("significance"):
        edges = parts["significance"]["edges"]
        degrees = np.full(len(edges.numbers("entries")), edges.number("degrees_of_freedom"))
        stored["significance"] = dict(parts["significance"].stored) | {
            "edges": dict(edges.stored, degrees_of_freedom=degrees),
            "genes": NOTHING,
            "pairs": NOTHING,
            "is_broad": False,
            "by_batch": False,
        }
    return stored


def fit_from_2(parts: Parts) -> dict[str, Any]:
    """Version 2 kept its warnings as notes alone, and had its own depth and count model."""

    def mark(text: str) -> str:
        settings = dict(json.loads(text))
        return json.dumps(settings | {"is_format_2": not settings["is_format_1"]})

    settings, checks = parts["fit"].text("settings", mark), storable(CHECKS.write([_NOT_CHECKED]))
    fit = dict(parts["fit"].stored, settings=settings, checks=checks)
    stored = dict(parts.stored, fit=fit, condition_networks=NOTHING)
    if parts.has("significance"):
        added = {"edges": _edges_from_2(parts), "checks": storable(CHECKS.write([]))}
        stored["significance"] = dict(parts["significance"].stored) | added
    return stored


def _edges_from_2(whole: Parts) -> dict[str, Any]:
    """Version 2 tested entries of the path, and had no partial correlations or hidden factors."""
    parts, path = whole["significance"]["edges"], whole["path"]
    ends = np.array([path.integers("rows"), path.integers("columns", "rows")])
    entries, n_pairs = parts.integers("entries", below=ends.shape[1]), parts.integer("n_pairs")
    estimate, error, df = (
        parts.numbers(name, "entries") for name in ("estimate", "error", "degrees_of_freedom")
    )
    unknown = np.full((2, len(entries)), np.nan)
    return dict(
        parts.stored,
        ends=ends[:, entries],
        qvalue=family_qvalues(two_sided_pvalues(estimate, error, df), n_pairs),
        correlations=whole["fit"].numbers("correlations", 2, ends.shape[1])[:, entries],
        partial=unknown,
        partial_error=unknown,
        n_hidden=NOTHING,
    )


def fit_from_3(parts: Parts) -> dict[str, Any]:
    """Version 3 merged the rest, and did not keep `batch_replicates`, which gets its default."""
    stored = dict(parts.stored, fit=with_merged_rest(parts["fit"]))
    if parts.has("significance"):
        stored["significance"] = dict(parts["significance"].stored, batch_replicates=True)
    return stored


def modules_from_1(parts: Parts) -> dict[str, Any]:
    """Version 1 merged the rest, and had no axes, explaining columns or precision."""
    n = len(parts["modules"].integers("sizes")) + len(parts["pairs"].numbers("pvalue"))
    best = storable({"names": [""] * n, "shares": np.zeros(n)})
    tests = {name: dict(parts[name].stored, precision=NOTHING) for name in ("modules", "pairs")}
    return dict(with_merged_rest(parts), axes=NOTHING, best_columns=best, **tests)


def with_merged_rest(parts: Parts) -> dict[str, Any]:
    """A dict with `settings` and `checks`, from when the labels of the rest were one source."""

    def mark(text: str) -> dict[str, Any]:
        settings = dict(json.loads(text))
        return settings | {"merges_rest": settings["reference"] == REST}

    settings = parts.text("settings", mark)
    checks = CHECKS.read(parts, "checks") + [_MERGED_REST] * settings["merges_rest"]
    return dict(parts.stored, settings=json.dumps(settings), checks=storable(CHECKS.write(checks)))
