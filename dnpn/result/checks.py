"""How the checks that fired are stored, in a fit, its tests and a result of modules."""

from typing import Any

import numpy as np

from .._core.messages import Check
from .parts import Parts

# Stands in a result of format 1 or 2, where an empty list would pass for sound data.
NOT_CHECKED = Check(
    "not_checked",
    "This fit was made by dnpn 0.2 or earlier, which kept its few warnings as notes alone.",
    "Fit again to run the checks.",
    casts_doubt=False,
)


def write_checks(checks: list[Check]) -> dict[str, Any]:
    return {
        "check": [check.name for check in checks],
        "finding": [check.finding for check in checks],
        "remedy": [check.remedy for check in checks],
        "casts_doubt": np.array([check.casts_doubt for check in checks], bool),
    }


def read_checks(parts: Parts) -> list[Check]:
    texts = (parts.texts(name, "casts_doubt") for name in ("check", "finding", "remedy"))
    return [Check(*row) for row in zip(*texts, parts.flags("casts_doubt").tolist(), strict=True)]
