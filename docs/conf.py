"""Sphinx builds the manual from the Markdown pages. Run 'make docs'."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

import lcsim

project = html_title = "lcsim"
release = lcsim.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
default_role = "code"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
python_use_unqualified_type_names = True
python_maximum_signature_line_length = 88
napoleon_use_ivar = True
html_theme = "furo"
html_show_copyright = False
# A browser may not fetch the excerpts of search results from a site that is opened as files.
html_show_search_summary = False
html_css_files, html_static_path = ["manual.css"], ["static"]
# Equations become MathML at build time, so that the site needs no script from the internet.
html_math_renderer = "mathml"
# Browsers stretch a bar, a double bar or a slash, and space it as they would a plus sign.
TIGHT = re.compile(r"<mo[^>]*>(&#x0007C;|&#x02016;|&#x0002F;)</mo>")


def write_math(translator: HTML5Translator, node: nodes.Element) -> None:
    is_block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if is_block else "inline")
    if "\\" in markup:
        logging.getLogger(__name__).warning("unknown LaTeX in %s", node.astext(), location=node)
    markup = TIGHT.sub(r'<mo stretchy="false" lspace="0" rspace="0">\1</mo>', markup)
    translator.body.append(f'<div class="equation">{markup}</div>' if is_block else markup)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
