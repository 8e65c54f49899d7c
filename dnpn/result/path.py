"""How a solution path, and the stability selection along it, are stored."""

from typing import Any

import numpy as np
from scipy import sparse

from ..estimation.stars import Stars
from ..path.solution import Trace
from .parts import Parts


def write_path(path: Trace) -> dict[str, Any]:
    return {
        "n_genes": path.n_genes,
        "knots": path.knots,
        "rows": path.rows,
        "columns": path.columns,
        "values": {
            "data": path.values.data,
            "indices": path.values.indices,
            "indptr": path.values.indptr,
            "shape": np.array(path.values.shape),
        },
        "stop_reason": path.stop_reason,
        "max_violation": path.max_violation,
    }


def write_stars(stars: Stars) -> dict[str, Any]:
    return {
        "n_subsamples": stars.n_subsamples,
        "share": stars.share,
        "threshold": stars.threshold,
        "lambdas": stars.lambdas,
        "instability": stars.instability,
        "end": stars.end,
        "entries": stars.entries,
        "upper": stars.upper,
        "lower": stars.lower,
    }


def read_path(parts: Parts) -> Trace:
    n_genes, values = parts.integer("n_genes"), parts["values"]
    n_knots, n_entries = values.integers("shape", 2).tolist()
    knots = parts.numbers("knots", n_knots)
    indices = values.integers("indices", "data", below=n_entries)
    indptr = values.integers("indptr", n_knots + 1, below=len(indices) + 1)
    return Trace(
        n_genes=n_genes,
        knots=knots,
        rows=parts.integers("rows", n_entries, below=n_genes),
        columns=parts.integers("columns", n_entries, below=n_genes),
        values=sparse.csr_array((values.numbers("data"), indices, indptr), (n_knots, n_entries)),
        stop_reason=parts.text("stop_reason"),
        max_violation=parts.number("max_violation"),
    )


def read_stars(parts: Parts, path: Trace) -> Stars:
    return Stars(
        n_subsamples=parts.integer("n_subsamples"),
        share=parts.number("share"),
        threshold=parts.number("threshold"),
        lambdas=parts.numbers("lambdas"),
        instability=parts.numbers("instability", "lambdas"),
        end=parts.number("end"),
        entries=parts.integers("entries", below=len(path.rows)),
        upper=parts.numbers("upper", "entries"),
        lower=parts.numbers("lower", "entries"),
    )
