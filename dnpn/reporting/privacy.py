"""Keeps the names of rows, samples and donors out of a report, which is made to be mailed.

The tables hold no such names. They could come from a warning, which quotes them, and from the
legend of a figure, which names batches.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from anndata import AnnData

from .._core.messages import Check
from ..data.labels import in_memory
from ..data.settings import Settings

HIDDEN = "[name withheld]"
_QUOTED = re.compile(r"""(?<!\w)(?:'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)")(?!\w)""")
# The checks that quote rows or batches. Those may have left the object since, so nothing that they
# quote is shown unless it is known to be harmless.
_ABOUT_ROWS = "failed_rows", "dependent_rows", "left_out_rows"


@dataclass(frozen=True)
class Privacy:
    """By default it hides nothing."""

    is_strict: bool = False
    names: frozenset[str] = frozenset()  # of rows, samples and such batches as may be donors
    harmless: frozenset[str] = frozenset()  # the names of columns and conditions
    batches: tuple[str, ...] = ()  # those among `names`

    @classmethod
    def of(cls, adata: AnnData, settings: Settings, batches: Iterable[str] = ()) -> "Privacy":
        """`batches` are those that the result has stored.

        A batch keeps its name only if it is known to hold several samples, as a platform does.
        """
        keys = settings.batch_key, settings.sample_key
        batch, sample = (
            in_memory(adata.obs, k).astype(str) if k and k in adata.obs.columns else None
            for k in keys
        )
        hidden = dict.fromkeys([*(() if batch is None else batch), *filter(None, batches)])
        if batch is not None and sample is not None and sample.groupby(batch).nunique().min() > 1:
            hidden = {}
        names = [*adata.obs_names, *(() if sample is None else sample), *hidden]
        harmless = [*map(str, adata.obs.columns), *adata.obsm, *settings.conditions]
        return cls(True, frozenset(names), frozenset(harmless), tuple(hidden))

    @property
    def aliases(self) -> dict[str, str]:
        """What to call each batch whose name is hidden."""
        return {name: f"batch {n}" for n, name in enumerate(self.batches, 1)}

    def text(self, message: str, *, is_about_rows: bool = False) -> str:
        def shown(quoted: re.Match[str]) -> str:
            name = quoted[1] or quoted[2] or ""
            is_private = is_about_rows or name in self.names or name.split(" in ")[0] in self.names
            return HIDDEN if is_private and name not in self.harmless else quoted[0]

        if not self.is_strict:
            return message
        one = re.escape(HIDDEN)
        return re.sub(
            f"{one}(?:(?:,|;| and) {one})+", "[names withheld]", _QUOTED.sub(shown, message)
        )

    def check(self, check: Check) -> Check:
        finding = self.text(check.finding, is_about_rows=check.name in _ABOUT_ROWS)
        return replace(check, finding=finding)
