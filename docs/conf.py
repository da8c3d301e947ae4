"""Sphinx's settings for scripts/site. What Sphinx needs beyond plain Markdown is added here, as the pages are read."""

import inspect
import re
from typing import Any

from sphinx.application import Sphinx

import interface_gfbe

project = "interface_gfbe"
release = interface_gfbe.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["**/.ipynb_checkpoints"]

# Pages read as they do in the repository: the same anchors, and "--flag" keeps its dashes.
myst_heading_anchors = 4
smartquotes = False
highlight_language = "text"

# Notebooks are saved without output. The build runs them, each in an empty folder.
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = True

autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
add_module_names = False

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
html_domain_indices = False
# A summary under each search result is fetched from its page, which browsers forbid under file://.
html_show_search_summary = False

# An entry of a list in index.md: "- [Title](page.md)". The groups are the title and the page without its suffix.
_INDEX_ENTRY = re.compile(r"^- \[(.+?)\]\((\S+?)\.(?:md|ipynb)\)", re.MULTILINE)
# Inline code, or a bar outside it.
_CODE_OR_BAR = re.compile(r"``.*?``|\|")
_SECTION_START = "\n## "


def _directive(name: str, body: str) -> str:
    """Return a MyST directive. Its body ends with a newline."""
    return f"```{{{name}}}\n{body}```\n"


def _navigation(index: str) -> str:
    """Return a hidden table of contents for each list of the index, so that a page which it lacks gets a warning."""
    trees = []
    for section in index.split(_SECTION_START)[1:]:
        entries = "".join(f"{title} <{page}>\n" for title, page in _INDEX_ENTRY.findall(section))
        if entries:
            heading = section.splitlines()[0]
            trees.append(_directive("toctree", f":hidden:\n:caption: {heading}\n\n{entries}") + "\n")
    return "".join(trees)


def _api_reference() -> str:
    """Return the directives that show the docstring of each public function and class."""
    functions = []
    classes = []
    for name in sorted(interface_gfbe.__all__):
        member = getattr(interface_gfbe, name)
        if inspect.isfunction(member):
            functions.append(f".. autofunction:: {name}\n")
        elif inspect.isclass(member):
            classes.append(f".. autoclass:: {name}()\n   :members:\n")
    text = "\n" + _directive("eval-rst", ".. module:: interface_gfbe\n")
    text += "\n## Functions\n\n" + _directive("eval-rst", "\n".join(functions))
    text += "\n## Classes\n\n" + _directive("eval-rst", "\n".join(classes))
    return text


def _complete_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Add the generated parts to a page. Sphinx passes its text as a list of one string, to be changed in place."""
    text = source[0]
    if page == "index":
        # The tables go before the first section, or the pages would count as parts of the last.
        source[0] = text.replace(_SECTION_START, f"\n{_navigation(text)}## ", 1)
    elif page == "docstrings":
        source[0] = text + _api_reference()


def _escape_if_bar(found: re.Match[str]) -> str:
    return r"\|" if found[0] == "|" else found[0]


def _escape_bars(app: Sphinx, kind: str, name: str, subject: Any, options: Any, lines: list[str]) -> None:
    """Escape the bars in a docstring's prose, where reStructuredText would take the length |b| for a substitution."""
    # An example runs from its first prompt to the next blank line.
    is_in_example = False
    for number, line in enumerate(lines):
        if line.lstrip().startswith(">>>"):
            is_in_example = True
        elif not line.strip():
            is_in_example = False
        if not is_in_example:
            lines[number] = _CODE_OR_BAR.sub(_escape_if_bar, line)


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _escape_bars)
    app.connect("source-read", _complete_page)
