from pkgutil import extend_path
__path__ = extend_path(__path__, __name__)
from .correlation.kendall import kendall_tau, pooled_correlation
from .correlation.projection import project_psd
from .path.solution import SolutionPath
from .path.solver import solve_path
