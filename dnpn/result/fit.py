"""What a result keeps of the data and its estimates, and how that is stored."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.messages import Check
from ..data.reading import Fingerprint
from ..data.settings import Settings
from ..methods.base import Method
from ..path.solution import Trace
from .format_1 import Format1Settings
from .format_2 import Format2Settings
from .parts import NOT_CHECKED, Parts, read_checks, write_checks


@dataclass(frozen=True)
class Sources:
    """One value for each source."""

    condition: list[str]
    batch: list[str]
    n_rows: np.ndarray
    in_blocks: np.ndarray
    dispersion: np.ndarray | None = None  # for counts: of their noise, 1 for UMIs


@dataclass(frozen=True)
class Fit:
    """What is kept of the data and its estimates."""

    settings: Settings
    sources: Sources
    fingerprint: Fingerprint
    correlations: np.ndarray  # the reference's and the group's, at each entry of the path
    left_out: list[str]
    notes: list[str]
    checks: list[Check]
    has_user_weights: bool
    noise: np.ndarray | None  # for counts: each gene's, as in `Noise`
    allowed_pairs: np.ndarray | None  # the user's pairs, as positions among the fitted genes

    @property
    def method(self) -> Method:
        """The method, with the little that is kept of what it learned."""
        return replace(self.settings.estimator, dispersions=self.sources.dispersion)


def write_fit(fit: Fit) -> dict[str, Any]:
    sources, fingerprint = fit.sources, fit.fingerprint
    return {
        "settings": json.dumps(write_settings(fit.settings)),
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
        "checks": write_checks(fit.checks),
        "has_user_weights": fit.has_user_weights,
        "noise": fit.noise,
        "family": fit.allowed_pairs,
    }


def write_settings(settings: Settings) -> dict[str, Any]:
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
        "is_format_2": isinstance(settings, Format2Settings),
    }


def read_fit(parts: Parts, path: Trace) -> Fit:
    fingerprint, n_genes = parts["fingerprint"], path.n_genes
    return Fit(
        settings=parts.text("settings", read_settings),
        sources=_read_sources(parts["sources"]),
        fingerprint=Fingerprint(
            design=fingerprint.text("design"),
            genes=fingerprint.numbers("genes", 2, n_genes),
            depth=fingerprint.number("depth"),
            covariates=fingerprint.number("covariates"),
        ),
        correlations=parts.numbers("correlations", 2, len(path.rows)),
        left_out=parts.texts("left_out"),
        notes=parts.texts("notes"),
        checks=read_checks(parts["checks"]),
        has_user_weights=parts.flag("has_user_weights"),
        noise=parts.numbers("noise", n_genes) if parts.has("noise") else None,
        allowed_pairs=parts.integers("family", -1, 2, below=n_genes)
        if parts.has("family")
        else None,
    )


def read_settings(text: str) -> Settings:
    stored = json.loads(text)
    kind = Format2Settings if stored["is_format_2"] else Settings
    return (Format1Settings if stored["is_format_1"] else kind)(
        groupby=stored["groupby"],
        reference=stored["reference"],
        group=stored["group"],
        batch_key=stored["batch_key"],
        sample_key=stored["sample_key"],
        layer=stored["layer"],
        use_raw=stored["use_raw"],
        method=stored["method"],
        depth_key=stored["depth_key"],
        ties=stored["ties"],
        psd=stored["psd"],
        exact=stored["exact"],
        seed=int(stored["seed"]),
        gene_symbols=stored["gene_symbols"],
        covariates=tuple(stored["covariates"]),
        pooling=stored["pooling"],
    )


def _read_sources(parts: Parts) -> Sources:
    return Sources(
        condition=parts.texts("condition", "n_rows"),
        batch=parts.texts("batch", "n_rows"),
        n_rows=parts.integers("n_rows"),
        in_blocks=parts.flags("in_blocks", "n_rows"),
        dispersion=parts.numbers("dispersion", "n_rows") if parts.has("dispersion") else None,
    )


def fit_from_2(parts: Parts) -> dict[str, Any]:
    """Version 2 kept its warnings as notes alone, and had its own depth and count model."""
    settings = parts.text("settings", _settings_from_2)
    return dict(parts.stored, settings=settings, checks=write_checks([NOT_CHECKED]))


def _settings_from_2(text: str) -> str:
    stored = dict(json.loads(text))
    return json.dumps(stored | {"is_format_2": not stored["is_format_1"]})
