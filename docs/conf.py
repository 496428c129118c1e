"""Sphinx's settings for the manual. `make docs` builds it."""

import re
import sys
from importlib import metadata
from pathlib import Path

from pygments.lexers import TextLexer
from sphinx.application import Sphinx

sys.path.insert(0, str(Path(__file__).parent))
from reference import TABLES

project = html_title = "pytest-scenario-protocol"
release = metadata.version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme = "furo"
html_show_copyright = False
html_show_search_summary = False  # It needs a server, and the site is also read from disk.
default_role = "code"

myst_enable_extensions = ["substitution"]
myst_heading_anchors = 3
myst_substitutions = {name: table() for name, table in TABLES.items()}

add_module_names = False
autodoc_default_options = {"members": True, "undoc-members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # pathlib's Path would be linked to ours.
toc_object_entries_show_parents = "hide"


def _show_titles(app: Sphinx, name: str, source: list[str]) -> None:
    """The pages give a code block's file name as GitHub and the tests read it."""
    block = r"```{code-block} \1\n:caption: \2\n"
    source[0] = re.sub(r'(?m)^```(\w+) title="(.+)"$', block, source[0])


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _show_titles)
