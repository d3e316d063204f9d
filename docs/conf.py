"""The manual's site: .venv/bin/sphinx-build -W docs build/site"""

import parhelm

project = "parhelm"
release = parhelm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
napoleon_use_ivar = True
napoleon_use_rtype = False
default_role = "code"  # Docstrings put names in single backticks.
html_theme = "furo"
html_title = "parhelm"
html_show_copyright = False
html_show_sourcelink = False


def _plain_bars(app, what, name, content, options, lines):
    """A docstring's |u| is a modulus, and not one of reStructuredText's substitutions."""
    is_code = False
    for number, line in enumerate(lines):
        is_code = line.lstrip().startswith(">>>") or (is_code and bool(line.strip()))
        if not is_code and not line.startswith("    "):
            lines[number] = line.replace("|", "\\|")


def setup(app):
    app.connect("autodoc-process-docstring", _plain_bars, priority=600)
