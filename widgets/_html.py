"""The explorer's lines of text. Every name is escaped here."""

import html
from collections import Counter

from .._core.messages import counted
from ..pl._choice import Choice, global_verdict
from ..pl._edge_looks import direction, has_changes

# JupyterLab typesets what stands between dollar signs, except within these classes.
_NO_MATH = "tex2jax_ignore mathjax_ignore"

HINT = "Click a gene for its links, or an edge for its data. Drag to pan; Ctrl + scroll to zoom."


def text(message: str) -> str:
    """The message as HTML that shows exactly its characters."""
    return f'<div class="dnpn-text {_NO_MATH}">{html.escape(message)}</div>'


def readout(choice: Choice) -> str:
    """What is compared, which edges are on show, and how far they can be trusted."""
    result = choice.result
    parts = [direction(result), choice.full_caption]
    if choice.fdr is None and choice.lam == result.selected_lambda:
        parts.append("This is the selected penalty")
    if choice.fdr is not None and choice.table.empty:
        parts.append("The slider shows the path's edges, significant or not")
    if choice.significant is None:
        parts.append("Not tested: run dnpn.tl.significance(adata)")
    else:
        parts.append(global_verdict(result))
    if doubts := dict.fromkeys(check.name for check in result.checks if check.casts_doubt):
        parts.append(f"In doubt ({', '.join(doubts)}): see dnpn.get.checks(adata)")
    return text(" · ".join(parts))


def gene_links(choice: Choice, gene: str) -> str:
    """A plain sentence that counts the edges of `gene` among those on show."""
    is_own = (choice.gene_pairs == gene).any(axis=1)
    if not is_own.any():
        return f"{gene} has no edge among those shown."
    sentence = f"{gene} has {counted(is_own.sum(), 'edge')}"
    if not has_changes(choice.result):
        return f"{sentence}."
    kinds = Counter(kind for kind, own in zip(choice.looks.kinds, is_own, strict=True) if own)
    return f"{sentence}: {', '.join(f'{n:,} {kind}' for kind, n in kinds.most_common())}."
