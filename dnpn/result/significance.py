"""The tests of a result, and how they are stored."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.messages import Check
from ..inference.edge_results import EdgeTests, family_qvalues, two_sided_pvalues
from ..inference.pvalues import GeneTests, GlobalTest, PairTests
from ..path.solution import Trace
from .parts import Parts, read_checks, write_checks


@dataclass(frozen=True)
class Significance:
    overall: GlobalTest
    edges: EdgeTests
    notes: list[str]
    checks: list[Check]
    genes: GeneTests | None  # these two are None if the tests were run by dnpn 0.1
    pairs: PairTests | None
    is_broad: bool
    by_batch: bool  # whether batches were the replicates


def write_significance(tests: Significance) -> dict[str, Any]:
    overall, genes = tests.overall, tests.genes
    return {
        "overall": {
            "statistic": overall.statistic,
            "null": overall.null,
            "statistic_name": overall.statistic_name,
            "scheme": overall.scheme,
            "smallest_pvalue": overall.smallest_pvalue,
        },
        "edges": _write_edges(tests.edges),
        "genes": genes and {"score": genes.score, "pvalue": genes.pvalue},
        "pairs": tests.pairs and _write_pairs(tests.pairs),
        "is_broad": tests.is_broad,
        "by_batch": tests.by_batch,
        "notes": tests.notes,
        "checks": write_checks(tests.checks),
    }


def _write_edges(edges: EdgeTests) -> dict[str, Any]:
    return {
        "ends": edges.gene_pairs,
        "estimate": edges.estimate,
        "error": edges.error,
        "degrees_of_freedom": edges.degrees_of_freedom,
        "qvalue": edges.qvalue,
        "correlations": edges.correlations,
        "partial": edges.partial,
        "partial_error": edges.partial_error,
        "n_pairs": float(edges.n_pairs),
        "n_hidden": edges.n_hidden,
        "is_shifted": edges.is_shifted,
    }


def _write_pairs(pairs: PairTests) -> dict[str, Any]:
    return {
        "ends": pairs.gene_pairs,
        "correlations": pairs.correlations,
        "pvalue": pairs.pvalue,
        "qvalue": pairs.qvalue,
        "n_tested": float(pairs.n_tested),
        "n_significant": float(pairs.n_significant),
    }


def read_significance(parts: Parts, path: Trace) -> Significance:
    overall = parts["overall"]
    return Significance(
        overall=GlobalTest(
            statistic=overall.number("statistic"),
            null=overall.numbers("null"),
            statistic_name=overall.text("statistic_name"),
            scheme=overall.text("scheme"),
            smallest_pvalue=overall.number("smallest_pvalue"),
        ),
        edges=_read_edges(parts["edges"], path.n_genes),
        notes=parts.texts("notes"),
        checks=read_checks(parts["checks"]),
        genes=_read_genes(parts["genes"], path.n_genes) if parts.has("genes") else None,
        pairs=_read_pairs(parts["pairs"], path.n_genes) if parts.has("pairs") else None,
        is_broad=parts.flag("is_broad"),
        by_batch=parts.flag("by_batch"),
    )


def _read_edges(parts: Parts, n_genes: int) -> EdgeTests:
    return EdgeTests(
        gene_pairs=parts.integers("ends", 2, "estimate", below=n_genes),
        estimate=parts.numbers("estimate"),
        error=parts.numbers("error", "estimate"),
        degrees_of_freedom=parts.numbers("degrees_of_freedom", "estimate"),
        qvalue=parts.numbers("qvalue", "estimate"),
        correlations=parts.numbers("correlations", 2, "estimate"),
        partial=parts.numbers("partial", 2, "estimate"),
        partial_error=parts.numbers("partial_error", 2, "estimate"),
        n_pairs=parts.integer("n_pairs"),
        n_hidden=parts.integer("n_hidden") if parts.has("n_hidden") else None,
        is_shifted=parts.flag("is_shifted"),
    )


def _read_genes(parts: Parts, n_genes: int) -> GeneTests:
    return GeneTests(score=parts.numbers("score", n_genes), pvalue=parts.numbers("pvalue", n_genes))


def _read_pairs(parts: Parts, n_genes: int) -> PairTests:
    return PairTests(
        gene_pairs=parts.integers("ends", 2, "pvalue", below=n_genes),
        correlations=parts.numbers("correlations", 2, "pvalue"),
        pvalue=parts.numbers("pvalue"),
        qvalue=parts.numbers("qvalue", "pvalue"),
        n_tested=parts.integer("n_tested"),
        n_significant=parts.integer("n_significant"),
    )


def significance_from_2(whole: Parts) -> dict[str, Any]:
    """The tests of a `whole` result of version 2, which kept its warnings as notes alone."""
    return dict(
        whole["significance"].stored,
        edges=_write_edges(_edges_from_2(whole)),
        checks=write_checks([]),
    )


def _edges_from_2(whole: Parts) -> EdgeTests:
    """Version 2 tested entries of the path, and had no partial correlations or hidden factors."""
    parts, path = whole["significance"]["edges"], whole["path"]
    ends = np.array([path.integers("rows"), path.integers("columns", "rows")])
    entries, n_pairs = parts.integers("entries", below=ends.shape[1]), parts.integer("n_pairs")
    estimate, error, df = (
        parts.numbers(name, "entries") for name in ("estimate", "error", "degrees_of_freedom")
    )
    unknown = np.full((2, len(entries)), np.nan)
    return EdgeTests(
        gene_pairs=ends[:, entries],
        estimate=estimate,
        error=error,
        degrees_of_freedom=df,
        qvalue=family_qvalues(two_sided_pvalues(estimate, error, df), n_pairs),
        correlations=whole["fit"].numbers("correlations", 2, ends.shape[1])[:, entries],
        partial=unknown,
        partial_error=unknown,
        n_pairs=n_pairs,
        n_hidden=None,
        is_shifted=parts.flag("is_shifted"),
    )
