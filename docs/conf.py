"""The manual as a site, for Sphinx. Nothing here needs a network."""

import re

import toral

project = "Toral"
author = copyright = "The Toral authors"
version = release = toral.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4  # so that a link to a heading works here as in the repository

default_role = "literal"  # Docstrings put code between single backticks.
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # which lets a line name several
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"Toral {release}"
html_copy_source = False


def escape_attributes(app, what, name, member, options, lines):
    """To reStructuredText a bare `n_components_` is a link, so its underscore is escaped."""
    for i, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[i] = re.sub(r"(`[^`]*`)|(?<=[a-z])_\b", lambda found: found[1] or r"\_", line)


def skip_scikit_learn(app, what, name, member, skip, options):
    """Its own manual describes what the estimators inherit from it."""
    return skip or (getattr(member, "__module__", None) or "").startswith("sklearn.")


def setup(app):
    app.connect("autodoc-process-docstring", escape_attributes)
    app.connect("autodoc-skip-member", skip_scikit_learn)
