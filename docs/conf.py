"""Sphinx's settings. make_site.py runs it."""

import re
from importlib.metadata import version as installed_version

from docutils import nodes
from latex2mathml.converter import convert

project = "ico-scatter"
release = installed_version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
smartquotes = False  # they would turn the two hyphens of an option into a dash

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["formulas.css"]


def inline_formula(translator, node):
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def displayed_formula(translator, node):
    translator.body.append(f'<div class="formula">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def keep_as_text(*arguments):
    """In a docstring or a command's help, a bar, a star or a last underscore is not markup."""
    lines = arguments[-1]
    lines[:] = [
        re.sub(r"`[^`]*`|[|*]|_\b", lambda found: found[0] if len(found[0]) > 1 else "\\" + found[0], line)
        for line in lines
    ]


def keep_formulas_in_place(app, what, name, thing, options, lines):
    """Keep the layout of the formulas in a solid's module docstring, which are plain text."""
    if what == "module" and hasattr(thing, "vertices"):
        lines[:] = ["::", "", *(f"   {line}" for line in thing.__doc__.splitlines()), ""]


def setup(app):
    # MathML needs no script from the network, so the site also works from a disk.
    app.add_html_math_renderer("mathml", (inline_formula, None), (displayed_formula, None))
    app.connect("autodoc-process-docstring", keep_as_text, priority=100)
    app.connect("autodoc-process-docstring", keep_formulas_in_place, priority=900)
    app.connect("sphinx-click-process-description", keep_as_text)
