"""The tests of a result, and how they are stored."""

from dataclasses import dataclass
from typing import Any

from .._core.messages import Check
from ..inference.edges import EdgeTests
from ..inference.pvalues import GeneTests, GlobalTest, PairTests
from ..path.solution import Trace
from .checks import read_checks, write_checks
from .parts import Parts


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
        "pairs": tests.pairs and _write_pairs(tests.pairs),
        "is_broad": tests.is_broad,
        "by_batch": tests.by_batch,
        "notes": tests.notes,
        "checks": write_checks(tests.checks),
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
        checks=read_checks(parts["checks"]),
        genes=_read_genes(parts["genes"], path.n_genes) if parts.has("genes") else None,
        pairs=_read_pairs(parts["pairs"], path.n_genes) if parts.has("pairs") else None,
        is_broad=parts.flag("is_broad"),
        by_batch=parts.flag("by_batch"),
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
    return dict(whole["significance"].stored, checks=write_checks([]))
