"""The files and the commands that a page of the docs shows."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def blocks(page):
    return re.findall(
        r"^```(sh|python)\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def files(page):
    """The blocks that begin with their file's name."""
    return {found[1]: code for _, code in blocks(page) if (found := re.match(r"# (\w+\.py)\n", code))}


def defined(page):
    names = {}
    exec("".join(files(page).values()), names)
    return names
