"""Sphinx's settings. `make docs` builds from what sources.py writes, and fetches nothing."""

from importlib import metadata

from numpydoc.xref import DEFAULT_LINKS

import evtmix.typing

project = "evtmix"
release = metadata.version(project)

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "myst_parser", "numpydoc"]
default_role = "py:obj"
myst_heading_anchors = 3
# Options such as --flag and quoted strings in tables must be shown as they are typed.
smartquotes = False

add_module_names = False
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
# numpydoc's own aliases point into Python's and NumPy's manuals, which would have to be fetched.
numpydoc_xref_aliases = {name: f":emphasis:`{name}`" for name in DEFAULT_LINKS} | {
    name: name for name in evtmix.typing.__all__
}
numpydoc_xref_ignore = "all"

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False
html_sidebars = {"index": []}
html_theme_options = {"navbar_align": "left", "footer_start": [], "footer_end": []}


def show_formulas_as_written(app, what, name, obj, options, lines):
    """An indented block ahead of a docstring's sections is a formula, whose layout matters."""
    for i in reversed(range(2, next((i for i, s in enumerate(lines) if s[:3] == "---"), 0))):
        if lines[i].startswith("   ") and not lines[i - 1] and not lines[i - 2].endswith("::"):
            lines[i:i] = [".. code-block:: text", ""]


def resolve_short_name(app, env, node, text):
    """Docstrings say `gng` and `Posterior`, whichever public module holds them."""
    if node["refdomain"] == "py":
        for module in ("evtmix", "evtmix.typing"):
            target = f"{module}.{node['reftarget']}"
            found = env.domains["py"].resolve_xref(
                env, node["refdoc"], app.builder, "obj", target, node, text
            )
            if found is not None:
                return found
    return None


def setup(app):
    app.connect("autodoc-process-docstring", show_formulas_as_written, priority=400)
    app.connect("missing-reference", resolve_short_name)
