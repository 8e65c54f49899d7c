"""What a study that found nothing could have seen, in words."""

from collections.abc import Sequence

import numpy as np

from ..inference.power import Pilot
from ..inference.pvalues import DEFAULT_FDR
from .summary import Line


def could_have_seen(pilots: Sequence[Pilot], fdr: float = DEFAULT_FDR) -> str:
    """A sentence or two on the changes that these tests of one term find; none without tests."""
    changes = {pilot.aspect: pilot.detectable(fdr) for pilot in pilots}
    seen = [f"of {aspect} of {size:.2g}" for aspect, size in changes.items() if np.isfinite(size)]
    unseen = [aspect for aspect, size in changes.items() if np.isinf(size)]
    sentences = []
    if seen:
        sentences.append(
            f"In a typical module, a change {' or '.join(seen)}{per_unit(pilots[0])} would have "
            "been found four times in five."
        )
    if unseen:
        sentences.append(
            f"The study is too small to find any change of {' or '.join(unseen)} "
            f"{'that often' if seen else 'four times in five'}."
        )
    return " ".join(sentences)


def null_lines(pilots: Sequence[Pilot]) -> list[Line]:
    """For a summary, below tests that found nothing."""
    text = could_have_seen(pilots)
    return [Line("could see", text)] if text else []


def per_unit(pilot: Pilot) -> str:
    """What follows the size of a change, if the term is a trait."""
    return "" if pilot.precision.reach == 1 else f" per unit of {pilot.term}"
