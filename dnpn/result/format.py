"""A result to and from the current format, which docs/format.md specifies."""

from typing import Any

import pandas as pd

from .condition_networks import read_networks, write_networks
from .fit import read_fit, write_fit
from .parts import Parts, storable
from .path import read_path, read_stars, write_path, write_stars
from .record import Record
from .significance import read_significance, write_significance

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
