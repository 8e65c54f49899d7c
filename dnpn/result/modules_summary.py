"""A result of modules in a few lines, for the log and the command line."""

from collections.abc import Callable

import pandas as pd

from .._core.messages import counted
from ..inference.pvalues import DEFAULT_FDR
from .modules import ModulesRecord
from .summary_lines import Line, check_lines, first_few, lay_out, note_lines, replicates_line

_MOST_LINES = 6  # for each kind of finding; the tables have the rest
_ORIGINS = {"pooled": "", "one condition": ", in one condition", "subset": ", a subset"}


def summarise_modules(record: ModulesRecord, respell: Callable[[str], str] = str) -> str:
    """The checks that fired, the changes, and what was analysed. `lay_out` defines `respell`."""
    lines = check_lines(record.checks)
    if record.names:
        lines += _strength_lines(record) + _pair_lines(record)
    lines += note_lines(record.notes, record.checks)
    if record.names:
        n_reference, n_group = record.n_rows
        data = (
            f"{counted(len(record.genes), 'gene')}; {n_group:,} rows of {record.group} and "
            f"{n_reference:,} of {record.reference}"
        )
        lines += [Line("data", data), replicates_line(record.settings, by_batch=record.by_batch)]
    return lay_out(f"Modules of {record.group} against {record.reference}", lines, respell)


def _strength_lines(record: ModulesRecord) -> list[Line]:
    changed = record.module_table(DEFAULT_FDR)
    texts = [
        f"{row.module} ({row.n_genes:,} genes{_ORIGINS[row.found_by]}): "
        f"{row.strength_reference:.2f} to {row.strength_group:.2f}"
        for row in changed.itertuples()
    ]
    n_unlisted = record.findings.n_unlisted
    unlisted = f" (and {n_unlisted} lesser ones, not listed)" if n_unlisted else ""
    return [
        Line("modules", f"{len(record.names)}{unlisted}{first_few(record.names)}"),
        _count_line("strengths", changed, len(record.names), "mean correlation of their genes"),
        *_change_lines(changed, texts),
    ]


def _pair_lines(record: ModulesRecord) -> list[Line]:
    changed, n_pairs = record.pair_table(DEFAULT_FDR), record.findings.pairs.shape[1]
    if not n_pairs:
        return []
    texts = [
        f"{row.module_a} with {row.module_b}: {row.corr_reference:+.2f} to {row.corr_group:+.2f}"
        for row in changed.itertuples()
    ]
    count = _count_line("pairs", changed, n_pairs, "correlation of two modules' scores")
    return [count, *_change_lines(changed, texts)]


def _count_line(heading: str, changed: pd.DataFrame, n_tested: int, measure: str) -> Line:
    shown = f"; the first {_MOST_LINES} follow" if len(changed) > _MOST_LINES else ""
    count = f"{len(changed)} of {n_tested} changed at q <= {DEFAULT_FDR:g}"
    return Line(heading, f"{count} ({measure}){shown}")


def _change_lines(changed: pd.DataFrame, texts: list[str]) -> list[Line]:
    rows = zip(changed["change"], texts, changed["qvalue"], strict=True)
    return [Line(f"  {change}", f"{text}, q = {q:.2g}") for change, text, q in rows][:_MOST_LINES]
