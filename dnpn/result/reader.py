"""A result from the current format, which docs/format.md specifies."""

import json

import pandas as pd
from scipy import sparse

from ..data.audit import Fingerprint
from ..data.settings import Settings
from ..estimation.stars import Stars
from ..inference.edges import EdgeTests
from ..inference.pvalues import GeneTests, GlobalTest, PairTests
from ..path.solution import Trace
from .format_1 import Format1Settings
from .parts import Parts
from .record import Fit, Record, Significance, Sources


def read(parts: Parts) -> Record:
    genes = pd.Index(parts.texts("genes", parts["path"].integer("n_genes")), dtype=object)
    path, is_tested = _path(parts["path"]), parts.has("significance")
    return Record(
        genes=genes,
        path=path,
        selected_lambda=parts.number("selected_lambda"),
        selected_by=parts.text("selected_by"),
        fit=_fit(parts["fit"], path),
        stars=_stars(parts["stars"], path) if parts.has("stars") else None,
        significance=_significance(parts["significance"], path) if is_tested else None,
    )


def _path(parts: Parts) -> Trace:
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


def _fit(parts: Parts, path: Trace) -> Fit:
    fingerprint, n_genes = parts["fingerprint"], path.n_genes
    return Fit(
        settings=parts.text("settings", _settings),
        sources=_sources(parts["sources"]),
        fingerprint=Fingerprint(
            design=fingerprint.text("design"),
            genes=fingerprint.numbers("genes", 2, n_genes),
            depth=fingerprint.number("depth"),
            covariates=fingerprint.number("covariates"),
        ),
        correlations=parts.numbers("correlations", 2, len(path.rows)),
        left_out=parts.texts("left_out"),
        notes=parts.texts("notes"),
        has_user_weights=parts.flag("has_user_weights"),
        noise=parts.numbers("noise", n_genes) if parts.has("noise") else None,
        allowed_pairs=parts.integers("family", -1, 2, below=n_genes)
        if parts.has("family")
        else None,
    )


def _settings(text: str) -> Settings:
    stored = json.loads(text)
    return (Format1Settings if stored["is_format_1"] else Settings)(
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


def _sources(parts: Parts) -> Sources:
    return Sources(
        condition=parts.texts("condition", "n_rows"),
        batch=parts.texts("batch", "n_rows"),
        n_rows=parts.integers("n_rows"),
        in_blocks=parts.flags("in_blocks", "n_rows"),
        dispersion=parts.numbers("dispersion", "n_rows") if parts.has("dispersion") else None,
    )


def _stars(parts: Parts, path: Trace) -> Stars:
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


def _significance(parts: Parts, path: Trace) -> Significance:
    overall, edges = parts["overall"], parts["edges"]
    return Significance(
        overall=GlobalTest(
            statistic=overall.number("statistic"),
            null=overall.numbers("null"),
            statistic_name=overall.text("statistic_name"),
            scheme=overall.text("scheme"),
            smallest_pvalue=overall.number("smallest_pvalue"),
        ),
        edges=EdgeTests(
            entries=edges.integers("entries", below=len(path.rows)),
            estimate=edges.numbers("estimate", "entries"),
            error=edges.numbers("error", "entries"),
            degrees_of_freedom=edges.numbers("degrees_of_freedom", "entries"),
            n_pairs=edges.integer("n_pairs"),
            is_shifted=edges.flag("is_shifted"),
        ),
        notes=parts.texts("notes"),
        genes=_genes(parts["genes"], path.n_genes) if parts.has("genes") else None,
        pairs=_pairs(parts["pairs"], path.n_genes) if parts.has("pairs") else None,
        is_broad=parts.flag("is_broad"),
        by_batch=parts.flag("by_batch"),
    )


def _genes(parts: Parts, n_genes: int) -> GeneTests:
    return GeneTests(score=parts.numbers("score", n_genes), pvalue=parts.numbers("pvalue", n_genes))


def _pairs(parts: Parts, n_genes: int) -> PairTests:
    return PairTests(
        gene_pairs=parts.integers("ends", 2, "pvalue", below=n_genes),
        correlations=parts.numbers("correlations", 2, "pvalue"),
        pvalue=parts.numbers("pvalue"),
        qvalue=parts.numbers("qvalue", "pvalue"),
        n_tested=parts.integer("n_tested"),
        n_significant=parts.integer("n_significant"),
    )
