"""Networks from pandapower, against pandapower's own power flow."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower import networks

from admm_grid import InputError, load_result, load_study, power_flow, save_result, solve, validate

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore:::pandas")


def town(closed_ring=False):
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


def run(net):
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False, tolerance_mva=1e-10, calculate_voltage_angles=True)
    return net.res_bus.dropna(), 1000 * sum(net[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "trafo3w"))


@pytest.mark.parametrize(
    "make",
    [town, lambda: town(closed_ring=True), networks.example_simple, lambda: networks.create_cigre_network_mv("all")],
)
def test_the_power_flow_is_pandapowers(make):
    net = make()
    untouched = net.sgen.copy()
    flow, (expected, losses_kw) = power_flow(net), run(net)
    found = {
        row.bus: row.v_pu * np.exp(1j * np.radians(row.angle_deg)) for row in flow.buses if row.bus in net.bus.index
    }
    assert found == pytest.approx(dict(expected.vm_pu * np.exp(1j * np.radians(expected.va_degree))), abs=1e-6)
    assert flow.losses_kw == pytest.approx(losses_kw, rel=1e-5)
    assert net.sgen.equals(untouched)


def test_static_generators_become_inverters(tmp_path):
    net = town()
    result = solve(load_study(net, {"uncertainty.samples": 100}))
    assert {row.bus: (row.rating_mva, row.p_mw) for row in result.inverters} == {
        13: pytest.approx((1.5, 0.8)),
        20: pytest.approx((0.2, 0.14)),
    }
    assert abs(result.central.gap) < 1e-4
    net.sgen.loc[[0, 1], "q_mvar"] = [result.inverters[0].q_mvar / 0.8, result.inverters[1].q_mvar]
    found = {row.bus: row.ac_v_pu for row in result.buses if row.bus in net.bus.index}
    assert found == pytest.approx(dict(run(net)[0].vm_pu), abs=1e-6)
    assert validate(load_result(save_result(result, tmp_path, plots=False)), 100).failed_samples == 0


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda net: pp.create_dcline(net, 11, 13, 0.1, 1, 0, 1, 1), "town: its dcline elements are not supported"),
        (lambda net: pp.create_load(net, 11, 1, const_z_p_percent=50), "constant-impedance"),
        (lambda net: net.ext_grid.drop(0, inplace=True), "town: "),
    ],
)
def test_what_cannot_be_converted_is_named(spoil, message):
    spoil(net := town())
    with pytest.raises(InputError, match=message):
        power_flow(net)
