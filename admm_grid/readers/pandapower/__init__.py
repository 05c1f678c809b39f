"""pandapower networks: a file (`files`) or an object → checked tables (`checks`, `options`) → a network (`convert`)."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from admm_grid.network.model import Network
from admm_grid.readers.pandapower.version import supported_pandapower


def is_pandapower(value: object) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(value).__mro__)


def pandapower_name(net: Any) -> str:
    return str(net.name or "pandapower network")


def read_pandapower(net: Any, name: str | None = None, switchable: tuple[str, ...] = ()) -> Network:
    """The user's network is not changed."""
    with quietly(), supported_pandapower():
        from admm_grid.readers.pandapower.convert import to_network

        return to_network(copy.deepcopy(net), name or pandapower_name(net), switchable)


def read_pandapower_file(path: Path, switchable: tuple[str, ...] = ()) -> Network:
    with quietly(), supported_pandapower():
        from admm_grid.readers.pandapower.files import load_net

        net = load_net(path)
    return read_pandapower(net, str(path), switchable)


@contextmanager
def quietly() -> Iterator[None]:
    """Keep the advice of pandapower and pandas, on numba and deprecations, off the user's screen."""
    level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(level)
