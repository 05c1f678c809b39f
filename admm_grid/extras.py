"""Libraries that only some features need."""

from importlib import import_module
from types import ModuleType

from admm_grid.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    """The module, imported on first use, or an error that says how to install the extra that brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the '{extra}' extra ({error}). In the admm-grid checkout, run: pip install \".[{extra}]\""
        ) from None
