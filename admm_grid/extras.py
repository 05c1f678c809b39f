"""Libraries that only some features need."""

from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from admm_grid.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    """The module, imported on first use, or an error that says how to install the extra that brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise missing_extra(extra, error) from None


def missing_extra(extra: str, cause: object) -> InputError:
    return InputError(
        f"this needs the '{extra}' extra ({cause}). In the admm-grid checkout, run: pip install \".[{extra}]\""
    )


def require_installed(module: str, extra: str) -> None:
    """The same error without the cost of the import, for a module that another process will use."""
    with suppress(ImportError):
        if find_spec(module):
            return
    require(module, extra)
