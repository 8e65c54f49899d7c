"""A result in a few lines of plain text."""

import textwrap

import numpy as np

from .._checks import counted
from ..inference.refit import LEVEL
from .record import Record

_ROWS = "the rows; if several come from one patient or donor, pass sample_key"


def summarise(result: Record) -> str:
    edges, path = result.edges(), result.path
    leading = ", ".join(f"{a}-{b}" for a, b in edges[["gene_a", "gene_b"]].to_numpy()[:5])
    chosen = "by StARS" if result.selected_by == "StARS" else f"set by {result.selected_by}"
    sample_key = result.fit.settings.sample_key
    lines = [
        ("data", _data(result)),
        ("replicates", f"the samples in obs[{sample_key!r}]" if sample_key else _ROWS),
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
        *_significance(result),
        *(("note", note) for note in result.notes),
    ]
    body = [
        textwrap.fill(text, 96, initial_indent=f"  {name:<14}", subsequent_indent=" " * 16)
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
    if result.fit.noise is not None:
        weights = result.gene_weights
        most = f"penalty up to {weights.max():.2g} times, for {weights.idxmax()}"
        text += f"; noisy genes are weighted down ({most})"
    return text


def _significance(result: Record) -> list[tuple[str, str]]:
    if result.significance is None:
        advice = "not tested, and edges appear even in noise: run dnpn.tl.significance(adata)"
        return [("significance", advice)]
    overall, tests = result.significance.overall, result.significance.edges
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
