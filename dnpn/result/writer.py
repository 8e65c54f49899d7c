"""A result in the current format, which docs/format.md specifies."""

import json
from typing import Any

import numpy as np

from ..data.settings import Settings
from ..estimation.stars import Stars
from ..inference.pvalues import PairTests
from ..path.solution import Trace
from .format_1 import Format1Settings
from .record import Fit, Record, Significance

FORMAT_VERSION = 2
NOTHING = ""  # for None and for an empty array, which some versions of anndata cannot handle


def write(record: Record) -> dict[str, Any]:
    parts = {
        "format_version": FORMAT_VERSION,
        "genes": list(record.genes),
        "selected_lambda": record.selected_lambda,
        "selected_by": record.selected_by,
        "path": _path(record.path),
        "fit": _fit(record.fit),
        "stars": record.stars and _stars(record.stars),
        "significance": record.significance and _significance(record.significance),
    }
    return {name: _storable(value) for name, value in parts.items()}


def _storable(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _storable(part) for name, part in value.items()}
    if isinstance(value, list):
        return json.dumps(value)
    if isinstance(value, np.ndarray):
        kind = np.int32 if value.dtype.kind == "i" else value.dtype  # R has no larger integers
        return value.ravel().astype(kind) if value.size else NOTHING
    return NOTHING if value is None else value


def _path(path: Trace) -> dict[str, Any]:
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


def _fit(fit: Fit) -> dict[str, Any]:
    sources, fingerprint = fit.sources, fit.fingerprint
    return {
        "settings": json.dumps(_settings(fit.settings)),
        "sources": {
            "condition": sources.condition,
            "batch": sources.batch,
            "n_rows": sources.n_rows,
            "in_blocks": sources.in_blocks,
            "dispersion": sources.dispersion,
        },
        "fingerprint": {
            "design": fingerprint.design,
            "genes": fingerprint.genes,
            "depth": fingerprint.depth,
            "covariates": fingerprint.covariates,
        },
        "correlations": fit.correlations,
        "left_out": fit.left_out,
        "notes": fit.notes,
        "has_user_weights": fit.has_user_weights,
        "noise": fit.noise,
        "family": fit.allowed_pairs,
    }


def _settings(settings: Settings) -> dict[str, Any]:
    return {
        "groupby": settings.groupby,
        "reference": settings.reference,
        "group": settings.group,
        "batch_key": settings.batch_key,
        "sample_key": settings.sample_key,
        "layer": settings.layer,
        "use_raw": settings.use_raw,
        "method": settings.method,
        "depth_key": settings.depth_key,
        "ties": settings.ties,
        "psd": settings.psd,
        "exact": settings.exact,
        "seed": str(settings.seed),
        "gene_symbols": settings.gene_symbols,
        "covariates": settings.covariates,
        "pooling": settings.pooling,
        "is_format_1": isinstance(settings, Format1Settings),
    }


def _stars(stars: Stars) -> dict[str, Any]:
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


def _significance(tests: Significance) -> dict[str, Any]:
    overall, edges, genes = tests.overall, tests.edges, tests.genes
    return {
        "overall": {
            "statistic": overall.statistic,
            "null": overall.null,
            "statistic_name": overall.statistic_name,
            "scheme": overall.scheme,
            "smallest_pvalue": overall.smallest_pvalue,
        },
        "edges": {
            "entries": edges.entries,
            "estimate": edges.estimate,
            "error": edges.error,
            "degrees_of_freedom": edges.degrees_of_freedom,
            "n_pairs": float(edges.n_pairs),
            "is_shifted": edges.is_shifted,
        },
        "genes": genes and {"score": genes.score, "pvalue": genes.pvalue},
        "pairs": tests.pairs and _pairs(tests.pairs),
        "is_broad": tests.is_broad,
        "by_batch": tests.by_batch,
        "notes": tests.notes,
    }


def _pairs(pairs: PairTests) -> dict[str, Any]:
    return {
        "ends": pairs.gene_pairs,
        "correlations": pairs.correlations,
        "pvalue": pairs.pvalue,
        "qvalue": pairs.qvalue,
        "n_tested": float(pairs.n_tested),
        "n_significant": float(pairs.n_significant),
    }
