"""Small pandapower networks, and pandapower's own answers."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs

from admm_grid import power_flow

QUIET = pytest.mark.filterwarnings("ignore:::pandapower", "ignore:::pandas", "ignore:::simbench")


@cache
def _town(closed_ring):
    """Both kinds of transformer, taps, every kind of switch, a ring, a dead bus, and indices out of order."""
    net = pp.create_empty_network(name="town", sn_mva=7)
    for index, kv in {40: 110, 7: 20, 3: 20, 11: 20, 12: 20, 13: 20, 20: 0.4, 21: 10, 22: 20, 99: 20}.items():
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 40, vm_pu=1.02, va_degree=10)
    pp.create_transformer(net, 40, 7, "25 MVA 110/20 kV", tap_pos=-1)
    pp.create_transformer(net, 12, 20, "0.63 MVA 20/0.4 kV", tap_pos=1)
    pp.create_switch(net, 7, pp.create_transformer(net, 40, 7, "25 MVA 110/20 kV"), "t", closed=False)
    pp.create_transformer3w(net, 40, 22, 21, "63/25/38 MVA 110/20/10 kV")
    pp.create_switch(net, 7, 3, "b")
    pp.create_switch(net, 13, 99, "b", closed=False)
    for start, end in ((3, 11), (11, 12), (12, 13), (13, 3)):
        line = pp.create_line(net, start, end, 4.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switch(net, 13, line, "l", closed=closed_ring)
    pp.create_line(net, 11, 13, 1.0, "NA2XS2Y 1x95 RM/25 12/20 kV", in_service=False)
    for bus, mw in {3: 1.0, 11: 1.5, 13: 2.0, 20: 0.3, 21: 4.0, 22: 2.0, 99: 1.0}.items():
        pp.create_load(net, bus, mw, 0.4 * mw, scaling=0.9)
    pp.create_shunt(net, 12, -0.2)
    pp.create_sgen(net, 13, 1.0, 0.1, sn_mva=1.5, scaling=0.8)
    pp.create_sgen(net, 20, 0.09)
    pp.create_sgen(net, 20, 0.05, sn_mva=0.1)
    pp.create_sgen(net, 11, 5.0, in_service=False)
    pp.create_sgen(net, 99, 1.0)
    return net


def town(closed_ring=False):
    return copy.deepcopy(_town(closed_ring))


def solved(net, run_control=False):
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=50, run_control=run_control)
    return net


def assert_voltages(rows, net, run_control=False):
    """Rows of a power flow, as mappings, are within 1e-6 pu of `runpp`."""
    expected = solved(net, run_control).res_bus.dropna(subset="vm_pu")
    found = {row["bus"]: row["v_pu"] * np.exp(1j * np.radians(row["angle_deg"])) for row in rows}
    found = {bus: voltage for bus, voltage in found.items() if isinstance(bus, int)}
    assert found == pytest.approx(dict(expected.vm_pu * np.exp(1j * np.radians(expected.va_degree))), abs=1e-6)


def checked_flow(net, case=None, run_control=False):
    """Our power flow of a network, or of the case that stands for it, once it is known to be pandapower's."""
    flow = power_flow(net if case is None else case)
    assert_voltages(map(vars, flow.buses), net, run_control)
    return flow


def save(net, path):
    if path.suffix == ".json":
        pp.to_json(net, path.as_posix())
        return path
    # This is `to_excel`, with a writer that is installed.
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for title, table in to_dict_of_dfs(net, include_results=True, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=title)
    return path
