"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

import spreg_eff

project = "spreg_eff"
copyright = "2026, the spreg_eff developers"
release = spreg_eff.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "numpydoc",
    "myst_nb",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "code"

html_theme = "furo"
html_title = "spreg_eff"
html_static_path = ["_static"]
html_css_files = ["tables.css"]

autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 300
