"""Tells a pandapower that has changed from a faulty network. The reader uses parts that pandapower keeps private."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from admm_grid.errors import InputError
from admm_grid.extras import require
from admm_grid.network.demand import load_at

SUPPORTED = "3.5.6"
# In pu, far above what `runpp` leaves.
MISMATCH = 1e-6


@contextmanager
def supported_pandapower() -> Iterator[None]:
    """A failure inside is the network's only if a sound one still reads. Another version is tried before its use."""
    version = str(require("pandapower", "pandapower").__version__)
    if version != SUPPORTED:
        _check_once(version)
    try:
        yield
    except Exception:
        _check(version)
        raise


def _check(version: str) -> None:
    try:
        _read_sound_network()
    except Exception as error:
        cause = error if isinstance(error, InputError) else repr(error)
        raise InputError(
            f"The installed pandapower ({version}) is not supported: the parts of it that admm-grid uses have changed "
            f"({cause}). This is no fault of your network. "
            f"pandapower {SUPPORTED} is supported: pip install --force-reinstall pandapower=={SUPPORTED}"
        ) from None


_check_once = cache(_check)


def _read_sound_network() -> None:
    """At the voltages of `runpp`, the power must balance in the network as we read it."""
    from pandapower import convert_format

    from admm_grid.readers.pandapower.convert import to_network

    net = _sound_network()
    convert_format(unread := copy.deepcopy(net))
    network = to_network(unread, "on a built-in test network")
    buses, branches, solved = network.buses, network.branches, net.res_bus.loc[list(network.buses.name)]
    voltage = (solved.vm_pu * np.exp(1j * np.radians(solved.va_degree))).to_numpy()
    current, (own, forward, back, far) = buses.shunt * voltage, branches.two_ports()
    np.add.at(current, branches.start, own * voltage[branches.start] + forward * voltage[branches.end])
    np.add.at(current, branches.end, back * voltage[branches.start] + far * voltage[branches.end])
    mismatch = voltage * current.conj() + load_at(network, np.abs(voltage))
    np.subtract.at(mismatch, network.generators.bus, network.generators.power)
    if buses.is_source.sum() != 1 or not (np.abs(mismatch[~buses.is_source]) < MISMATCH).all():
        raise ValueError("its tables of buses and branches do not give the power flow of runpp")


@cache
def _sound_network() -> Any:
    """Solved, and with what takes the reader to each private part: tap control, a switch, and an sgen by a ZIP load."""
    import pandapower as pp
    from pandapower.control import DiscreteTapControl

    net = pp.create_empty_network(sn_mva=2, add_stdtypes=False)
    grid, station, cable, end = pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, grid, vm_pu=1.02)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 5, "tap_min": -9, "tap_max": 9}
    tap |= {"tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, grid, station, 25, 110, 20, 0.3, 12, 14, 0.1, 150, **tap)
    pp.create_switch(net, station, cable, "b", z_ohm=0.1)
    pp.create_line_from_parameters(net, cable, end, 4, 0.3, 0.1, 200, 0.25)
    pp.create_shunt(net, cable, -0.2)
    pp.create_load(net, station, 1, 0.4, const_z_p_percent=50)
    pp.create_sgen(net, station, 0.5)
    pp.create_load(net, end, 2, 0.5)
    DiscreteTapControl(net, 0, 0.99, 1.01)
    pp.runpp(net, numba=False, run_control=True)
    net.trafo["tap_pos"] = 5.0
    return net
