"""Cross-check a result against the R package DiffGraph, run its models, and hand results to R.

Importing this module needs neither rpy2 nor R. `status` says what is installed.
"""

from ._compare import compare, compare_raw
from ._diffgraph import dtrace, status
from ._export import to_r
from ._models import fgl, pdna, pnjgl
from ._report import Comparison
from ._session import (
    BridgeError,
    DiffGraphNotFoundError,
    RError,
    RNotFoundError,
    Rpy2NotFoundError,
    Rpy2VersionError,
)

__all__ = [
    "BridgeError",
    "Comparison",
    "DiffGraphNotFoundError",
    "RError",
    "RNotFoundError",
    "Rpy2NotFoundError",
    "Rpy2VersionError",
    "compare",
    "compare_raw",
    "dtrace",
    "fgl",
    "pdna",
    "pnjgl",
    "status",
    "to_r",
]
