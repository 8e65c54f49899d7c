"""A result in a few lines of plain text."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._core.messages import counted
from ..inference.pvalues import DEFAULT_FDR
from .record import Record

_ROWS = "the rows; if several come from one patient or donor, pass sample_key"
_BROAD = (
    "The difference is broad: many correlations change together, as when a programme is stronger "
    "in one condition. Any edges are a few of many, and others could stand in for them. Lead with "
    "the genes."
)
_SHOWN = 5


def summarise(result: Record) -> str:
    edges, path = result.edges(), result.path
    leading = ", ".join(_names(edges)[:_SHOWN])
    chosen = "by StARS" if result.selected_by == "StARS" else f"set by {result.selected_by}"
    lines = [
        ("data", _data(result)),
        ("replicates", _replicates(result)),
        ("method", _method(result)),
        (
            "path",
            f"{counted(len(path.lambdas), 'knot')}, to {counted(path.edge_counts[-1], 'edge')}",
        ),
        (
            "selected",
            f"{counted(len(edges), 'edge')} at penalty {result.selected_lambda:.4g}, {chosen}",
        ),
        ("first edges", leading or "none"),
        (
            "sign",
            f"delta > 0: lower partial correlation in {result.group} than in {result.reference}",
        ),
        *_answers(result),
        *(("note", note) for note in result.notes),
    ]
    body = [
        textwrap.fill(
            text,
            96,
            break_on_hyphens=False,
            initial_indent=f"  {name:<14}",
            subsequent_indent=" " * 16,
        )
        for name, text in lines
    ]
    return "\n".join([f"Differential network: {result.group} against {result.reference}", *body])


def _data(result: Record) -> str:
    parts = [counted(len(result.genes), "gene")]
    for name, sources in result.sources.groupby("condition", sort=False):
        rows = counted(sources["n_rows"].sum(), "row")
        parts.append(f"{name}: {rows} in {counted(len(sources), 'source')}")
    return "; ".join(parts)


def _method(result: Record) -> str:
    settings = result.fit.settings
    text = settings.estimator.describe(int(result.fit.sources.in_blocks.sum()))
    if settings.estimator.reads_depth:
        depth = "all genes" if settings.depth_key is None else f"obs[{settings.depth_key!r}]"
        text += f", with depth from {depth}"
    if settings.covariates:
        text += f"; adjusted for {', '.join(settings.covariates)}"
    if settings.pooling == "balanced":
        text += "; batches balanced"
    if result.fit.allowed_pairs is not None:
        text += f"; edges among {counted(result.n_pairs, 'given pair')}"
    if result.fit.noise is not None:
        weights = result.gene_weights
        most = f"penalty up to {weights.max():.2g} times, for {weights.idxmax()}"
        text += f"; noisy genes are weighted down ({most})"
    return text


def _replicates(result: Record) -> str:
    settings = result.fit.settings
    if result.significance and result.significance.by_batch:
        return (
            f"the batches in obs[{settings.batch_key!r}] that hold one condition "
            "(batch_replicates=False turns this off)"
        )
    return f"the samples in obs[{settings.sample_key!r}]" if settings.sample_key else _ROWS


def _answers(result: Record) -> list[tuple[str, str]]:
    if (tests := result.significance) is None:
        advice = "not tested, and edges appear even in noise: run dnpn.tl.significance(adata)"
        return [("significance", advice)]
    overall, edges, rate = tests.overall, result.edges(fdr=DEFAULT_FDR), f"q <= {DEFAULT_FDR}"
    times = f"{len(overall.null):,} times"
    lines = [("any change?", f"p = {overall.pvalue:.3g} ({overall.scheme}, {times})")]
    if tests.genes and tests.pairs:
        genes, pairs = result.gene_table(DEFAULT_FDR), result.pair_table(DEFAULT_FDR)
        n_genes, n_pairs = np.sum(~np.isnan(tests.genes.pvalue)), tests.pairs.n_significant
        number = f"{n_pairs:,}" if n_pairs == len(pairs) else f"at least {n_pairs:,}"
        kept = f" ({len(pairs):,} are kept)" * (n_pairs > len(pairs))
        differ = f"{number} of {tests.pairs.n_tested:,} correlations differ{kept}"
        lines += [
            (
                "which genes?",
                f"{len(genes):,} of {n_genes:,} are rewired, at {rate}{_first(genes.index)}",
            ),
            ("which pairs?", f"{differ}{_first(_names(pairs))}"),
        ]
    found = f"{len(edges):,} of {len(tests.edges.entries):,} tested are significant"
    found += "" if tests.genes else f", at {rate}"
    shrunk = "; their estimates are shrunk" * (tests.edges.is_shifted and len(edges) > 0)
    lines.append(("which edges?", f"{found}{_first(_names(edges))}{shrunk}"))
    return lines + [("reading", _BROAD)] * tests.is_broad


def _names(table: pd.DataFrame) -> list[str]:
    return [f"{a}-{b}" for a, b in table[["gene_a", "gene_b"]].to_numpy()[: _SHOWN + 1]]


def _first(names: Sequence[str]) -> str:
    return f": {', '.join(names[:_SHOWN])}{', ...' * (len(names) > _SHOWN)}" if len(names) else ""
