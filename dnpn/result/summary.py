"""A result in a few lines of plain text."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from .._checks import counted
from ..inference.estimator import BLOCK_ROWS
from ..inference.refit import LEVEL

if TYPE_CHECKING:
    from .network import DifferentialNetwork

_ROWS = "the rows; if several come from one patient or donor, pass sample_key"


def summarise(result: "DifferentialNetwork") -> str:
    edges, path = result._edges(), result.path
    leading = ", ".join(f"{a}-{b}" for a, b in edges[["gene_a", "gene_b"]].to_numpy()[:5])
    chosen = "by StARS" if result._selected_by == "StARS" else f"set by {result._selected_by}"
    sample_key = result._fit.settings.sample_key
    lines = [
        ("data", _data(result)),
        ("replicates", f"the samples in obs[{sample_key!r}]" if sample_key else _ROWS),
        ("method", _method(result)),
        (
            "path",
            f"{counted(len(path.lambdas), 'knot')}, to {counted(path._edge_counts[-1], 'edge')}",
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
        *_significance(result),
        *(("note", note) for note in result.notes),
    ]
    body = [
        textwrap.fill(text, 96, initial_indent=f"  {name:<14}", subsequent_indent=" " * 16)
        for name, text in lines
    ]
    return "\n".join([f"Differential network: {result.group} against {result.reference}", *body])


def _data(result: "DifferentialNetwork") -> str:
    parts = [counted(len(result.genes), "gene")]
    for name, sources in result.sources.groupby("condition", sort=False):
        rows = counted(sources["n_rows"].sum(), "row")
        parts.append(f"{name}: {rows} in {counted(len(sources), 'source')}")
    return "; ".join(parts)


def _method(result: "DifferentialNetwork") -> str:
    settings, sources = result._fit.settings, result._fit.sources
    if settings.method == "counts":
        weights = result.gene_weights
        depth = "all genes" if settings.depth_key is None else f"obs[{settings.depth_key!r}]"
        return (
            f"counts, with depth from {depth}; noisy genes are "
            f"weighted down (penalty up to {weights.max():.2g} times, for {weights.idxmax()})"
        )
    n_blocked = np.count_nonzero(sources.in_blocks)
    how = f"in blocks of {BLOCK_ROWS} rows for {counted(n_blocked, 'source')}"
    return f"Kendall's tau-{settings.ties}, {how if n_blocked else 'exact'}"


def _significance(result: "DifferentialNetwork") -> list[tuple[str, str]]:
    if result._significance is None:
        advice = "not tested, and edges appear even in noise: run dnpn.tl.significance(adata)"
        return [("significance", advice)]
    overall, tests = result._significance.overall, result._significance.edges
    shrunk = "; their estimates are shrunk by a diagonal shift" if tests.is_shifted else ""
    found, n_tested = counted(np.count_nonzero(tests.qvalue <= LEVEL), "edge"), len(tests.entries)
    return [
        (
            "any change?",
            f"p = {overall.pvalue:.3g} ({overall.scheme}, {len(overall.null):,} times)",
        ),
        (
            "significant",
            f"{found} of {n_tested:,} tested, at a false discovery rate of {LEVEL}{shrunk}",
        ),
    ]
