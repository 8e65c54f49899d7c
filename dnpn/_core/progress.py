"""Progress bars, which appear only on long work and leave nothing behind."""

import sys
from typing import Any

from tqdm import tqdm

_NOTEBOOKS = "ipykernel", "marimo"  # the packages whose streams show in a notebook


def progress_bar(label: str | None, total: int) -> tqdm:
    """A text bar, since it needs no widgets. No label, or the variable TQDM_DISABLE, hides it."""
    # disable=False would overrule that variable.
    hidden: dict[str, Any] = {} if label and _is_watched(sys.stderr) else {"disable": True}
    return tqdm(desc=label, total=total, delay=2, leave=False, **hidden)


def _is_watched(stream: Any) -> bool:
    """Whether the stream is a terminal or a notebook, and not a log."""
    if type(stream).__module__.partition(".")[0] in _NOTEBOOKS:
        return True
    return hasattr(stream, "isatty") and stream.isatty()
