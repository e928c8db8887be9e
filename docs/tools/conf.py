"""Sphinx's settings, for build_site.py. Formulas become SVG here, so a page loads nothing."""

from html import escape

import ziamath
from docstrings import as_rst
from docutils.nodes import Inline, SkipNode

project = html_title = "spinbench"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
smartquotes = False  # it would turn an option's two hyphens into a dash
highlight_language = "none"

myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 90

html_theme = "furo"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_math_renderer = "svg"
html_show_search_summary = False  # a browser cannot fetch those from a file
html_copy_source = html_show_copyright = html_show_sphinx = False

ziamath.config.svg2 = False  # SVG 2 shares glyphs by their ids, which would repeat within a page


def draw_formula(writer, node):
    latex, is_inline = " ".join(node.astext().split()), isinstance(node, Inline)
    picture = ziamath.Latex(latex, size=18, color="currentColor", inline=is_inline).svg()
    tag = "span" if is_inline else "div"
    writer.body.append(f'<{tag} class="formula" role="img" aria-label="{escape(latex)}">')
    writer.body.append(f"{picture}</{tag}>")
    raise SkipNode


def convert_docstring(app, what, name, documented, options, lines):
    lines[:] = as_rst("\n".join(lines)).split("\n")


def setup(app):
    app.connect("autodoc-process-docstring", convert_docstring)
    app.add_html_math_renderer("svg", (draw_formula, None), (draw_formula, None))
