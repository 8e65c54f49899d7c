"""A result to and from the current format, which docs/format.md specifies.

Brings a result of any released format to the current one. The stored one is not changed.
"""

import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .condition_networks import read_networks, write_networks
from .fit import fit_from_2, read_fit, write_fit
from .parts import NOTHING, Parts, storable
from .path import read_path, read_stars, write_path, write_stars
from .record import Record
from .significance import read_significance, significance_from_2, write_significance

FORMAT_VERSION = 3


def write(record: Record) -> dict[str, Any]:
    parts = {
        "format_version": FORMAT_VERSION,
        "genes": list(record.genes),
        "selected_lambda": record.selected_lambda,
        "selected_by": record.selected_by,
        "path": write_path(record.path),
        "fit": write_fit(record.fit),
        "stars": record.stars and write_stars(record.stars),
        "significance": record.significance and write_significance(record.significance),
        "condition_networks": record.condition_networks
        and write_networks(record.condition_networks),
    }
    return storable(parts)


def read(parts: Parts) -> Record:
    genes = pd.Index(parts.texts("genes", parts["path"].integer("n_genes")), dtype=object)
    path, is_tested = read_path(parts["path"]), parts.has("significance")
    return Record(
        genes=genes,
        path=path,
        selected_lambda=parts.number("selected_lambda"),
        selected_by=parts.text("selected_by"),
        fit=read_fit(parts["fit"], path),
        stars=read_stars(parts["stars"], path) if parts.has("stars") else None,
        significance=read_significance(parts["significance"], path) if is_tested else None,
        condition_networks=read_networks(parts["condition_networks"], len(genes))
        if parts.has("condition_networks")
        else None,
    )


_LOST_SEED = "The fit's seed was lost in storage, so a tall source is split into other blocks now."


def migrated(parts: Parts) -> Parts:
    version = parts.integer("format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{parts.where} has format version {version}, from a newer dnpn; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade dnpn."
        )
    for step in _STEPS[max(version, 1) - 1 :]:
        parts = Parts(step(parts), parts.where)
    return parts


def _from_1(parts: Parts) -> dict[str, Any]:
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


def _from_2(parts: Parts) -> dict[str, Any]:
    """Each part's own module knows what version 2 lacked."""
    stored = dict(parts.stored, fit=storable(fit_from_2(parts["fit"])), condition_networks=NOTHING)
    if parts.has("significance"):
        stored["significance"] = storable(significance_from_2(parts))
    return stored


# The k-th step leads from version k + 1 to the next.
_STEPS: list[Callable[[Parts], dict[str, Any]]] = [_from_1, _from_2]
