"""A result from the current format, which docs/format.md specifies."""

from typing import Any

import pandas as pd
from scipy import sparse

from ..data.audit import Fingerprint
from ..data.settings import Settings
from ..estimation.stars import Stars
from ..inference.edges import EdgeTests
from ..inference.pvalues import GeneTests, GlobalTest, PairTests
from ..path.solution import Trace
from .parts import REFIT, Parts
from .record import Fit, Record, Significance, Sources


def read(parts: Parts) -> Record:
    genes, path = pd.Index(parts.json("genes"), dtype=object), _path(parts["path"])
    if (len(genes), len(path.knots)) != (path.n_genes, path.values.shape[0]):
        raise ValueError(
            f"{parts.where} is damaged: its genes or knots do not fit its path. {REFIT}"
        )
    return Record(
        genes=genes,
        path=path,
        selected_lambda=parts.one("selected_lambda", float),
        selected_by=parts.one("selected_by", str),
        fit=_fit(parts["fit"]),
        stars=_stars(parts["stars"]) if parts.has("stars") else None,
        significance=_significance(parts["significance"]) if parts.has("significance") else None,
    )


def _path(parts: Parts) -> Trace:
    values = parts["values"]
    arrays = values.array("data"), values.array("indices", int), values.array("indptr", int)
    return Trace(
        n_genes=parts.one("n_genes", int),
        knots=parts.array("knots"),
        rows=parts.array("rows", int),
        columns=parts.array("columns", int),
        values=sparse.csr_array(arrays, shape=tuple(values.array("shape", int))),
        stop_reason=parts.one("stop_reason", str),
        max_violation=parts.one("max_violation", float),
    )


def _fit(parts: Parts) -> Fit:
    sources, fingerprint = parts["sources"], parts["fingerprint"]
    return Fit(
        settings=_settings(Parts(parts.json("settings"), parts["settings"].where)),
        sources=Sources(
            condition=sources.json("condition"),
            batch=sources.json("batch"),
            n_rows=sources.array("n_rows", int),
            in_blocks=sources.array("in_blocks", bool),
            dispersion=sources.array("dispersion") if sources.has("dispersion") else None,
        ),
        fingerprint=Fingerprint(
            design=fingerprint.one("design", str),
            genes=fingerprint.array("genes", shape=(2, -1)),
            depth=fingerprint.one("depth", float),
            covariates=fingerprint.one("covariates", float),
        ),
        correlations=parts.array("correlations", shape=(2, -1)),
        left_out=parts.json("left_out"),
        notes=parts.json("notes"),
        has_user_weights=parts.one("has_user_weights", bool),
        noise=parts.array("noise") if parts.has("noise") else None,
        family=parts.array("family", int, (-1, 2)) if parts.has("family") else None,
    )


def _settings(parts: Parts) -> Settings:
    def value(name: str) -> Any:
        return parts[name].stored

    return Settings(
        groupby=value("groupby"),
        reference=value("reference"),
        group=value("group"),
        batch_key=value("batch_key"),
        sample_key=value("sample_key"),
        layer=value("layer"),
        use_raw=value("use_raw"),
        method=value("method"),
        depth_key=value("depth_key"),
        ties=value("ties"),
        psd=value("psd"),
        exact=value("exact"),
        seed=parts.one("seed", int),
        gene_symbols=value("gene_symbols"),
        covariates=tuple(value("covariates")),
        pooling=value("pooling"),
        is_format_1=value("is_format_1"),
    )


def _stars(parts: Parts) -> Stars:
    return Stars(
        n_subsamples=parts.one("n_subsamples", int),
        share=parts.one("share", float),
        threshold=parts.one("threshold", float),
        lambdas=parts.array("lambdas"),
        instability=parts.array("instability"),
        end=parts.one("end", float),
        entries=parts.array("entries", int),
        upper=parts.array("upper"),
        lower=parts.array("lower"),
    )


def _significance(parts: Parts) -> Significance:
    overall, edges = parts["overall"], parts["edges"]
    return Significance(
        overall=GlobalTest(
            statistic=overall.one("statistic", float),
            null=overall.array("null"),
            statistic_name=overall.one("statistic_name", str),
            scheme=overall.one("scheme", str),
            smallest_pvalue=overall.one("smallest_pvalue", float),
        ),
        edges=EdgeTests(
            entries=edges.array("entries", int),
            estimate=edges.array("estimate"),
            error=edges.array("error"),
            degrees_of_freedom=edges.array("degrees_of_freedom"),
            n_pairs=edges.one("n_pairs", int),
            is_shifted=edges.one("is_shifted", bool),
        ),
        notes=parts.json("notes"),
        genes=_genes(parts["genes"]) if parts.has("genes") else None,
        pairs=_pairs(parts["pairs"]) if parts.has("pairs") else None,
        is_broad=parts.one("is_broad", bool),
        by_batch=parts.one("by_batch", bool),
    )


def _genes(parts: Parts) -> GeneTests:
    return GeneTests(score=parts.array("score"), pvalue=parts.array("pvalue"))


def _pairs(parts: Parts) -> PairTests:
    return PairTests(
        ends=parts.array("ends", int, (2, -1)),
        correlations=parts.array("correlations", shape=(2, -1)),
        pvalue=parts.array("pvalue"),
        qvalue=parts.array("qvalue"),
        n_tested=parts.one("n_tested", int),
        n_significant=parts.one("n_significant", int),
    )
