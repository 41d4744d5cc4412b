"""Sphinx's settings. build.py runs it."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import BashLexer
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import npistan
from npistan._settings import Settings

project, release = "npistan", npistan.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
nitpicky = True
nitpick_ignore_regex = [("py:(class|data|obj)", ".*")]  # annotations name other packages' types
highlight_language = "text"
smartquotes_action = "D"  # dashes alone

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows several names a line
napoleon_use_rtype = napoleon_use_param = False  # or names that share a line repeat its text
add_module_names = False
python_maximum_signature_line_length = 88
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"npistan {release}"
html_static_path, html_css_files = ["static"], ["site.css"]
html_copy_source = html_show_copyright = html_domain_indices = False
html_show_search_summary = False  # a browser will not fetch it from a file
html_math_renderer = "mathml"  # which browsers draw themselves


def _math(writer: HTML5Translator, node: nodes.Element) -> None:
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def _keywords(app: Sphinx, what: str, name: str, value: Any, *_: Any) -> tuple[str, None] | None:
    """Settings show their keys and defaults, without the annotations that check them."""
    if not (isinstance(value, type) and issubclass(value, Settings)):
        return None
    keys = [
        key if own.is_required() else f"{key}={_short(own.get_default(call_default_factory=True))}"
        for key, own in value.model_fields.items()
        if key != "family"
    ]
    return f"(*, {', '.join(keys)})", None


def _short(default: Any) -> str:
    return f"{type(default).__name__}(...)" if isinstance(default, Settings) else repr(default)


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_math, None), (_math, None))
    app.add_lexer("console", BashLexer)  # the pages' commands have no prompt
    app.connect("autodoc-process-signature", _keywords)
