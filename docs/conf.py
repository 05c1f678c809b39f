"""Sphinx's settings for the manual, and the parts of it that are made from the README and the code."""

import inspect
import re
import subprocess
import sys
from importlib import metadata
from typing import Any

from docutils import nodes
from docutils.utils.math import latex2mathml

import admm_grid

project, version = "admm-grid", metadata.version("admm-grid")
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath", "html_image"], 4
default_role, highlight_language, smartquotes = "literal", "text", False
autodoc_member_order, autodoc_class_signature, autodoc_preserve_defaults = "bysource", "separated", True
# NumPy's array types take several lines each.
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "undoc-members": True, "exclude-members": "__init__, __new__"}
maximum_signature_line_length, toc_object_entries_show_parents = 110, "hide"
html_theme, html_title, html_show_copyright, html_copy_source = "furo", f"{project} {version}", False, False
html_math_renderer, html_static_path, html_css_files = "mathml", ["site.css"], ["site.css"]


def contents(readme: str) -> str:
    """The README's table of pages, as the site's menu."""
    trees = []
    for caption, links in re.findall(r"^\| (.+?) \| (\[.+) \|$", readme.partition("## Documentation")[2], re.MULTILINE):
        pages = re.findall(r"\]\((docs/[\w-]+)\.md\)", links)
        trees.append("\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]))
    return "\n".join(trees)


def public_names(_: str) -> str:
    """A directive for each, which reads its signature and docstrings."""
    sections = []
    for title, directive, is_class in (("Functions", "autofunction", False), ("Classes", "autoclass", True)):
        names = [name for name in admm_grid.__all__ if inspect.isclass(getattr(admm_grid, name)) == is_class]
        sections += [f"## {title}", "```{eval-rst}", *(f".. {directive}:: admm_grid.{name}" for name in names), "```"]
    return "\n".join(sections)


def commands(_: str) -> str:
    """Typer's own account of them, under our heading."""
    command = [sys.executable, "-m", "typer", "admm_grid.cli.app", "utils", "docs", "--name", "admm-grid"]
    page = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return "#" + re.sub(r"\*\*Commands\*\*:.*?(?=\n## )| <\w+>(?=`)", "", page, flags=re.DOTALL)


MADE = {"index": contents, "docs/api": public_names, "docs/commands": commands}


def complete(_: Any, page: str, source: list[str]) -> None:
    source[0] = source[0].replace("](../README.md", "](../index.md")
    if page in MADE:
        source[0] += f"\n\n{MADE[page](source[0])}\n"


def typeset(writer: Any, node: Any) -> None:
    """As MathML, which browsers show with no script from another host."""
    is_block = isinstance(node, nodes.math_block)
    mathml = latex2mathml.tex2mathml(node.astext(), as_block=is_block)
    writer.body.append(f'<div class="equation">{mathml}</div>' if is_block else mathml.strip())
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.connect("source-read", complete)
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
