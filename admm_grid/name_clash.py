"""Our package `agents` has a common name. Importing this module checks that Python will find ours."""

import sys
from importlib.util import find_spec
from pathlib import Path


def _clash() -> str:
    ours = Path(__file__).parent.with_name("agents") / "__init__.py"
    spec = getattr(sys.modules["agents"], "__spec__", None) if "agents" in sys.modules else find_spec("agents")
    found = Path(spec.origin) if spec and spec.origin else None
    if found and found.with_name("inspection.py").is_file() and b"agents.inspection" in found.read_bytes():
        return ""
    if spec and not found and spec.submodule_search_locations and ours.is_file():
        # Even a folder with no code in it comes before an editable install.
        found = Path(next(iter(spec.submodule_search_locations)), "__init__.py")
    if found and found.resolve() != ours.resolve() and "site-packages" not in found.parts:
        place = found.parent if found.name == "__init__.py" else found
        return f"{place} hides admm-grid's own package `agents`. Rename it, or move it off Python's path."
    return (
        "Another installed package is also called `agents`, and has hidden or overwritten admm-grid's own "
        f"({found.parent if found else ours.parent}). Install admm-grid in a virtual environment of its own."
    )


if message := _clash():
    if Path(sys.argv[0]).stem == "admm-grid" or (sys.argv[0] == "-m" and "admm_grid" in sys.orig_argv):
        print(f"error: {message}", file=sys.stderr)
        raise SystemExit(2)
    raise ImportError(message, name="agents")
