"""Finding a part's class by its file and name, so that one line adds it."""

from importlib import import_module
from typing import Any


def part_class(package: str, path: str) -> Any:
    module, _, name = path.partition(".")
    return getattr(import_module(f"{package}.{module}"), name)
