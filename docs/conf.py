"""Settings of the manual's site. Build it from the top of a clone, which also holds the notebooks:

sphinx-build -W -c docs . build/site
"""

from pathlib import Path
from typing import Any

import anndata
import numpy as np

import dnpn

project, author, release = "dnpn", "The dnpn developers", dnpn.__version__
project_copyright = author

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/generated/*.rst", "notebooks/*.ipynb"]
templates_path = ["_templates"]

myst_heading_anchors = 3  # so that links to sections work as they do on GitHub
nb_execution_mode = "off"  # the tests run the notebooks, and compare with their stored outputs

default_role = "literal"  # docstrings mark code with single backticks
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_param = False  # which would repeat the text of arguments that share one
napoleon_custom_sections = ["Returns"]  # ours are prose, not a list of types

html_theme = "furo"
html_title = f"dnpn {release}"
html_show_sourcelink = False
html_additional_pages = {"index": "redirect.html"}


def write_example_report(app: Any, _error: Exception | None) -> None:
    """The report that report.md links to, of a simulated study with six modules of 20 genes.

    In the treated rows the first module is looser, and the next two move together.
    """
    rng, is_treated = np.random.default_rng(0), np.arange(300) >= 150
    factors = rng.normal(size=(300, 6))
    factors[is_treated, 0] *= 0.5
    factors[is_treated, 1] = 0.7 * (factors[is_treated, 1] + factors[is_treated, 2])
    adata = anndata.AnnData(rng.normal(size=(300, 400)))
    adata.X[:, :120] += factors.repeat(20, axis=1) * rng.uniform(0.7, 1.3, 120)
    adata.var_names = [f"G{n + 1}" for n in range(adata.n_vars)]
    adata.obs["condition"] = np.where(is_treated, "treated", "control")
    dnpn.tl.modules(adata, "condition", reference="control")
    path = Path(app.outdir, "example-report.html")
    dnpn.report(adata, path, title="A simulated study: treated against control")


def setup(app: Any) -> None:
    app.connect("build-finished", write_example_report)
