"""Settings of the manual's site. Build it from the top of a clone, which also holds the notebooks:

sphinx-build -W -c docs . build/site
"""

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
