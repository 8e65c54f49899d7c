"""The explorer's text and table. Every name is escaped here."""

import html

import numpy as np

from .._core.messages import counted
from ..pl._choice import Choice, global_verdict
from ..pl._style import HIGHLIGHT

# JupyterLab typesets what stands between dollar signs, except within these classes.
_NO_MATH = "tex2jax_ignore mathjax_ignore"
_STYLE = f"""<style>
.dnpn-text {{ line-height: 1.4; padding-top: 5px; overflow-wrap: anywhere; }}
.dnpn-table {{ width: 100%; border-collapse: collapse; font-size: 12px; line-height: 1.6; }}
.dnpn-table :is(th, td) {{ padding: 0 5px; text-align: right; white-space: nowrap; }}
.dnpn-table :is(th, td):nth-child(-n+2) {{ text-align: left; }}
.dnpn-table th {{ position: sticky; top: 0; background: var(--jp-layout-color2, #eee); }}
.dnpn-table th {{ white-space: normal; line-height: 1.3; vertical-align: bottom; }}
.dnpn-table .sought {{ background: {HIGHLIGHT}66; }}
.dnpn-table .significant {{ font-weight: bold; }}
</style>"""


def text(message: str) -> str:
    return f'<div class="dnpn-text {_NO_MATH}">{html.escape(message)}</div>'


def readout(choice: Choice) -> str:
    result = choice.result
    parts = [
        f"{choice.caption}{' (selected)' * (choice.lam == result.selected_lambda)}",
        f"{result.group} against {result.reference}",
    ]
    if choice.significant is None:
        parts.append("Not tested: run dnpn.tl.significance(adata)")
    else:
        parts.append(f"{counted(choice.significant.sum(), 'edge')} with q ≤ {choice.level:g}")
        parts.append(global_verdict(result))
    return _STYLE + text(" · ".join(parts))


def table(choice: Choice, gene: str | None) -> str:
    """The edges, with those of `gene` marked and first, and significant ones in bold."""
    frame, result = choice.table, choice.result
    if frame.empty:
        return text(choice.caption)
    numbers = {
        "delta": ("Δ", ".3f"),
        "corr_reference": (f"Corr. in {result.reference}", "z.2f"),
        "corr_group": (f"Corr. in {result.group}", "z.2f"),
        "stability": ("Stability", "z.2f"),
        "qvalue": ("q", ".2g"),
    }
    headings, columns = ["Gene", "Gene"], [list(map(html.escape, end)) for end in choice.ends.T]
    for name, (heading, form) in numbers.items():
        if name in frame:
            headings.append(html.escape(heading))
            columns.append([format(x, form) if x == x else "" for x in frame[name].tolist()])
    is_sought = (choice.ends == gene).any(axis=1)
    is_bold = np.zeros(len(frame), bool) if choice.significant is None else choice.significant
    rows = [
        f'<tr class="{"sought " * bool(sought)}{"significant" * bool(bold)}">'
        f"<td>{'</td><td>'.join(cells)}</td></tr>"
        for sought, bold, *cells in zip(is_sought, is_bold, *columns, strict=True)
    ]
    return (
        f'<table class="dnpn-table {_NO_MATH}">'
        f"<thead><tr><th>{'</th><th>'.join(headings)}</th></tr></thead>"
        f"<tbody>{''.join(rows[k] for k in np.argsort(~is_sought, kind='stable'))}</tbody></table>"
    )
