"""Which gene-gene links differ between two conditions, from data with several sources.

Start with `dnpn.tl.differential_network`. The public names are those in `__all__`, here and in the
modules that it lists; all else is private.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

# In a checkout, `widgets` and `r_bridge` lie beside this folder.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.4.0"

from . import datasets, get, pp, tl
from .io.gene_lists import read_genes, read_gmt
from .io.reading import read
from .methods.kendall.method import kendall_tau, pooled_correlation
from .methods.projection import project_psd
from .path.precision import solve_precision_path
from .path.solution import SolutionPath, average_precision, precision_recall
from .path.solver import solve_path
from .result.public import DifferentialNetwork, Modules

if TYPE_CHECKING:
    from . import pl
    from .reporting import report

__all__ = [
    "DifferentialNetwork",
    "Modules",
    "SolutionPath",
    "average_precision",
    "datasets",
    "get",
    "kendall_tau",
    "pl",
    "pooled_correlation",
    "pp",
    "precision_recall",
    "project_psd",
    "r_bridge",
    "read",
    "read_genes",
    "read_gmt",
    "report",
    "solve_path",
    "solve_precision_path",
    "tl",
    "widgets",
]


def __getattr__(name: str) -> Any:
    """Import matplotlib, ipywidgets and rpy2 only when they are needed."""
    if name in ("pl", "r_bridge", "widgets"):
        return importlib.import_module(f"{__name__}.{name}")
    if name == "report":
        return importlib.import_module(f"{__name__}.reporting").report
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
