"""Networks from pandapower, against pandapower's own power flow."""

import importlib
import inspect
import pkgutil

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import network_schema, networks
from pandapower.control import ContinuousTapControl
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower.network_structure import get_structure_dict
from pandapower_nets import QUIET, checked_flow, solved, town

from admm_grid import InputError, load_result, load_study, power_flow, save_result, solve, validate
from admm_grid.powerflow.newton import branch_flows, newton
from admm_grid.readers.cases import read_case
from admm_grid.readers.pandapower import checks, columns, options

pytestmark = QUIET
CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def put(kind, index, **values):
    def change(net):
        for name, value in values.items():
            if isinstance(value, str) and name in net[kind]:
                net[kind][name] = net[kind][name].astype(object)
            net[kind].loc[index, name] = value

    return change


def chosen(**given):
    return lambda net: pp.set_user_pf_options(net, **given)


def changed(*changes):
    net = town()
    for change in changes:
        change(net)
    return net


def devices(net):
    """Each inverter's bus, rating, output and columns."""
    network = read_case(net)
    units, base = network.generators, network.base_mva
    assert [device.number for device in network.devices] == list(np.flatnonzero(units.pv_rating))
    return {
        device.name: {"bus": network.buses.name[units.bus[row]], "mva": base * units.pv_rating[row]}
        | {"mw": base * units.power[row].real, **device.columns}
        for device in network.devices
        for row in [device.number]
    }


@pytest.mark.parametrize(
    "make",
    [town, lambda: town(closed_ring=True), networks.example_simple, lambda: networks.create_cigre_network_mv("all")],
)
def test_the_power_flow_is_pandapowers(make):
    net = make()
    untouched = net.sgen.copy()
    flow, theirs = checked_flow(net), solved(net)
    losses_mw = sum(theirs[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "trafo3w"))
    assert flow.losses_kw == pytest.approx(1000 * losses_mw, rel=1e-5)
    assert net.sgen.equals(untouched)


def regulating(net):
    pp.create_gen(net, 11, 0.5, 1.06, min_q_mvar=-0.1, max_q_mvar=0.2)


def with_curve(net):
    points = {"id_q_capability_curve": 0, "p_mw": [0.0, 2.0], "q_min_mvar": [0, -0.4], "q_max_mvar": [0, 0.1]}
    net["q_capability_curve_table"] = pd.DataFrame(points)
    put("sgen", 0, id_q_capability_characteristic=0, curve_style="straightLineYValues")(net)
    create_q_capability_characteristics_object(net)


HOT = put("line", slice(None), temperature_degree_celsius=80.0, alpha=0.004)
EFFECTS = {
    "temperature": ([HOT], chosen(consider_line_temperature=True), None),
    "gen q": ([regulating], chosen(enforce_q_lims=True), "generation at bus 11 is at its reactive limit"),
    "sgen q": ([put("sgen", 0, max_q_mvar=0.02)], chosen(enforce_q_lims=True), None),
    "curve": ([with_curve], chosen(enforce_q_lims=True), "capability curve of sgen 0"),
    "sgen p": ([put("sgen", 0, max_p_mw=0.5)], chosen(enforce_p_lims=True), None),
    "pi": ([put("trafo", 1, i0_percent=8.0)], chosen(trafo_model="pi"), None),
    "angles": ([], chosen(calculate_voltage_angles=False), None),
    "star": ([put("trafo3w", 0, i0_percent=5.0)], chosen(trafo3w_losses="star"), None),
    "open ends": ([], chosen(neglect_open_switch_branches=True), None),
    "switch z": ([], put("switch", 1, z_ohm=0.5), None),
    "switch r/x": ([put("switch", 1, z_ohm=0.5)], chosen(switch_rx_ratio=0.1), None),
    "zip": ([], put("load", 1, const_z_p_percent=30.0, const_i_p_percent=50.0, const_i_q_percent=100.0), None),
    "zip off": ([put("load", 1, const_z_p_percent=100.0)], chosen(voltage_depend_loads=False), None),
    "zip and sgen": ([], put("load", 2, const_z_p_percent=90.0, const_i_q_percent=70.0), "sgens at bus 13 follow"),
    "mixed zip": ([], lambda net: pp.create_load(net, 11, 0.01, const_z_p_percent=100), "loads at bus 11 differ"),
    "bridged line": ([], lambda net: pp.create_line(net, 7, 3, 9.0, CABLE), "join the ends of line 5"),
    "bridged regulator": (
        [],
        lambda net: pp.create_transformer_from_parameters(net, 7, 3, 5, 20.2, 20, 0.5, 4, 1, 0.1),
        "join the ends of trafo 3",
    ),
    "night": ([], put("sgen", 0, p_mw=-0.005), "drawn by sgen 0"),
    "one phase": ([], lambda net: pp.create_asymmetric_load(net, 20, 0.05, q_b_mvar=0.01, scaling=0.5), "spread"),
    "one-phase PV": ([], lambda net: pp.create_asymmetric_sgen(net, 20, 0.05), "asymmetric_sgen 0 is spread"),
    "motor": ([], lambda net: pp.create_motor(net, 11, 0.4, 0.8, 90, loading_percent=70, scaling=0.9), None),
    "storage": ([], lambda net: pp.create_storage(net, 3, -0.4, 1, q_mvar=0.1), "storage 0 stays"),
    "ward": ([], lambda net: pp.create_ward(net, 11, 0.1, 0.2, 0.3, 0.4), None),
    "xward": ([], lambda net: pp.create_xward(net, 11, 0.1, 0.2, 0.3, 0.4, 1, 20, 1.0), None),
    "impedance": ([], lambda net: pp.create_impedance(net, 11, 22, 0.1, 0.2, 1, bf_pu=0.1, bt_pu=0.3), None),
}


@pytest.mark.parametrize("effect", EFFECTS)
def test_what_changes_runpp_changes_our_flow_alike(effect):
    setting, change, note = EFFECTS[effect]
    before, flow = power_flow(changed(*setting)), checked_flow(changed(*setting, change))
    assert [(row.v_pu, row.angle_deg) for row in flow.buses] != [(row.v_pu, row.angle_deg) for row in before.buses]
    assert note is None or note in " ".join(flow.notes)


@pytest.mark.parametrize("seed", range(8))
def test_random_mixtures(seed):
    random = np.random.default_rng(seed)
    net = town(closed_ring=seed % 2)
    for effect in random.choice(list(EFFECTS), 7, replace=False):
        for change in (*EFFECTS[effect][0], EFFECTS[effect][1]):
            change(net)
    for bus in random.choice([3, 7, 11, 12, 13], 4):
        shares = dict(zip(["const_z_p_percent", "const_i_q_percent"], random.uniform(0, 100, 2), strict=True))
        pp.create_load(net, bus, *random.uniform(0, 0.3, 2), **shares)
    checked_flow(net)


@pytest.mark.parametrize("by", ["current", "power"])
def test_ratings_give_pandapowers_loading(by):
    net = changed(
        put("line", 0, df=0.8, parallel=2, max_loading_percent=70.0),
        put("trafo", 1, df=0.9, parallel=2, vn_lv_kv=0.42, max_loading_percent=120.0),
        put("trafo3w", 0, vn_mv_kv=21.0, max_loading_percent=50.0),
        put("line", 1, max_i_ka=np.nan),
        chosen(trafo_loading=by),
    )
    network, theirs = read_case(net), solved(net)
    voltage, branches = newton(network), network.branches
    mva = np.abs(branch_flows(network, voltage))
    ours = (mva / np.abs(voltage[[branches.start, branches.end]]) / network.end_currents).max(axis=0)
    by_power = np.isinf(network.end_currents).all(axis=0)
    ours[by_power] = (mva.max(axis=0) / branches.rating)[by_power]
    lines, transformers, windings = np.split(100 * ours, [4, 7])
    assert lines == pytest.approx(theirs.res_line.loading_percent[:4].fillna(0) / [0.7, 1, 1, 1], abs=1e-4)
    assert transformers == pytest.approx(theirs.res_trafo.loading_percent / [1, 1.2, 1], abs=1e-4)
    assert windings.max() == pytest.approx(
        theirs.res_trafo3w.loading_percent[0] / 0.5, rel=1e-6 if by == "current" else 0.02
    )
    assert "no limit, on line 1." in " ".join(network.notes)


def test_limits_on_one_bus_leave_the_others_their_defaults():
    net = town()
    pp.create_line(net, 13, pp.create_bus(net, 20, index=50, min_vm_pu=0.97, max_vm_pu=1.03), 1.0, CABLE)
    assert (net.bus.min_vm_pu[13], net.bus.max_vm_pu[13]) == (0, 2)
    buses = read_case(net).buses
    limits = dict(zip(buses.name, zip(buses.v_min, buses.v_max, strict=True), strict=True))
    assert limits.pop(50) == (0.97, 1.03)
    assert set(limits.values()) == {(0.9, 1.1)}


def test_fused_buses_keep_their_own_loads():
    network = read_case(town())
    loads = dict(zip(network.buses.name, network.base_mva * network.buses.load, strict=True))
    assert (loads[3], loads[7]) == pytest.approx((0.9 + 0.36j, 0))


def test_a_measured_load_leaves_the_storage_at_its_bus(tmp_path):
    pp.create_storage(net := town(), 11, -0.7, 2.0)
    (table := tmp_path / "loads.csv").write_text("11_load_mw\n" + "2.0\n" * 24)
    result = solve(load_study(net, {"uncertainty.table": str(table), "risk.method": "none"}), compare=False)
    net.load.loc[net.load.bus == 11, ["p_mw", "q_mvar", "scaling"]] = 2.0, 0.8, 1.0
    net.sgen.loc[[0, 1, 2], "q_mvar"] = [row.q_mvar for row in result.inverters] / net.sgen.scaling[:3]
    found = {row.bus: row.ac_v_pu for row in result.buses if row.bus in net.bus.index}
    assert found == pytest.approx(dict(solved(net).res_bus.vm_pu.dropna()), abs=1e-6)


def test_each_static_generator_is_a_device_with_its_limits():
    found = devices(
        changed(put("sgen", 0, min_q_mvar=-0.5, max_q_mvar=0.25, max_p_mw=1.2), put("sgen", 2, max_q_mvar=1e9))
    )
    limits = {"q_min_mvar": -0.4, "q_max_mvar": 0.2, "p_limit_mw": 0.96}
    assert found == {
        "sgen 0": pytest.approx({"bus": 13, "mva": 1.5, "mw": 0.8} | limits),
        "sgen 1": pytest.approx({"bus": 20, "mva": 0.1, "mw": 0.09}),
        "sgen 2": pytest.approx({"bus": 20, "mva": 0.1, "mw": 0.05}),
    }
    assert devices(changed(put("sgen", 1, min_q_mvar=-0.12)))["sgen 1"]["mva"] == pytest.approx(0.15)
    assert devices(changed(with_curve))["sgen 0"]["q_min_mvar"] == pytest.approx(-0.2 * 0.8)


@pytest.mark.parametrize("values", [{"scaling": 0.0}, {"max_q_mvar": 0.04}, {"max_q_mvar": 1.0, "scaling": 0.5}])
def test_scaling_that_takes_no_reactive_range_gets_no_note(values):
    assert read_case(changed(put("sgen", 2, **values))).notes == read_case(town()).notes


def test_an_inverter_that_draws_power_stays_one():
    found = devices(changed(put("sgen", 2, p_mw=-0.06)))["sgen 2"]
    assert found == pytest.approx({"bus": 20, "mva": 0.1, "mw": 0, "q_min_mvar": -0.08, "q_max_mvar": 0.08})


def test_controllable_counts_where_some_generator_has_it():
    net = changed(put("sgen", 2, controllable=True))
    assert list(devices(net)) == ["sgen 2"]
    assert "fixed generation: sgen 0 and 1." in " ".join(checked_flow(net).notes)


def test_a_plan_is_delivered_by_pandapower(tmp_path):
    net = changed(put("sgen", 2, in_service=False))
    result = solve(load_study(net, {"uncertainty.samples": 100}))
    assert [(row.bus, row.rating_mva, row.p_mw) for row in result.inverters] == [
        pytest.approx((13, 1.5, 0.8)),
        pytest.approx((20, 0.1, 0.09)),
    ]
    assert abs(result.central.gap) < 1e-4
    net.sgen.loc[[0, 1], "q_mvar"] = [result.inverters[0].q_mvar / 0.8, result.inverters[1].q_mvar]
    found = {row.bus: row.ac_v_pu for row in result.buses if row.bus in net.bus.index}
    assert found == pytest.approx(dict(solved(net).res_bus.vm_pu.dropna()), abs=1e-6)
    assert validate(load_result(save_result(result, tmp_path, plots=False)), 100).failed_samples == 0


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (lambda net: ContinuousTapControl(net, 0, 1.0), "what controller 0 would set"),
        (lambda net: pp.create_poly_cost(net, 0, "sgen", 1), "costs in poly_cost 0"),
        (put("ext_grid", 0, max_p_mw=1.0), "power of ext_grid 0 are not enforced"),
        (put("switch", 1, in_ka=0.4), "(in_ka) of switch 1"),
        (put("load", 2, controllable=True), "load 2 stays as given"),
        (put("sgen", 0, sn_mva=0.5), "sgen 0 is above its sn_mva"),
        (put("sgen", 1, p_mw=0.0), "and so fixed: sgen 1."),
        (put("sgen", 0, min_q_mvar=-0.5), "A scaling below 1 narrows the reactive range of sgen 0."),
        (put("sgen", 2, max_q_mvar=0.04, scaling=0.0), "A scaling of 0 leaves sgen 2 no reactive range."),
        (put("load", 0, owner="A", meter=3), "not read: load.owner and load.meter."),
        (lambda net: net.update(heat_pump=pd.DataFrame({"bus": [3]})), "not read: heat_pump."),
        (chosen(ac=False, numba=False, colour=1), "Not used from user_pf_options: ac and colour."),
    ],
)
def test_what_is_not_used_gets_one_note(change, note):
    (usual,) = power_flow(town()).notes
    assert "No source reaches bus 99" in usual
    (added,) = set(power_flow(changed(change)).notes) - {usual}
    assert note in added


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda net: pp.create_dcline(net, 11, 13, 0.1, 1, 0, 1, 1), "its dcline elements are not supported"),
        (lambda net: net.ext_grid.drop(0, inplace=True), "there is no source"),
        (lambda net: net.line.pop("length_km"), "the line table has no column length_km"),
        (lambda net: net.bus.rename(index={99: 10**12}, inplace=True), "the bus table has the index '1000000000000'"),
        (lambda net: net.load.rename(index={1: 0}, inplace=True), "the load table has the index 0 twice"),
        (lambda net: net.update(sn_mva=0), "the network's sn_mva is '0'"),
        (lambda net: pp.create_impedance(net, 11, 22, 0.1, 0.2, 1, rtf_pu=0.3), "impedance 0: rtf_pu is 0.3"),
        (put("load", 2, p_mw=np.nan), "load 2: p_mw is blank (NaN); expected a finite number"),
        (put("load", 2, p_mw="1,5"), "load 2: p_mw is '1,5'; expected a number"),
        (put("load", 2, in_service="maybe"), "load 2: in_service is 'maybe'"),
        (put("load", 2, bus=5), "load 2: bus is 5; the bus table has no such index"),
        (put("load", 2, const_z_p_percent=60.0, const_i_p_percent=60.0), "load 2: const_z_p_percent is 60"),
        (put("line", 2, length_km=0.0), "line 2: length_km is 0"),
        (put("line", 2, r_ohm_per_km=0.0, x_ohm_per_km=0.0), "line 2: it has no impedance"),
        (put("line", 2, max_i_ka=-1.0), "line 2: max_i_ka is -1"),
        (put("trafo", 1, vkr_percent=50.0), "trafo 1: vkr_percent is 50"),
        (put("trafo", 1, tap_side="top"), "trafo 1: tap_side is 'top'"),
        (put("sgen", 0, min_q_mvar=1.0, max_q_mvar=0.0), "sgen 0: min_q_mvar is 1"),
        (put("switch", 3, element=77), "switch 3: element is 77; the line table"),
        (put("switch", 3, bus=11), "switch 3: bus is 11; that is not an end of its line"),
        (put("shunt", 0, vn_kv=0.0), "the shunt at bus 12 is undefined"),
        (chosen(consider_line_temperature=True), "line 0: temperature_degree_celsius is blank"),
        (chosen(tdpf=True), "user_pf_options: tdpf is not supported"),
        (chosen(trafo_model="x"), "user_pf_options: trafo_model is 'x'; expected t or pi"),
    ],
)
@pytest.mark.slow
def test_errors_name_pandapowers_tables(spoil, message):
    with pytest.raises(InputError) as caught:
        power_flow(changed(spoil))
    assert str(caught.value).startswith(f"town: {message}")


def test_a_shared_slack_is_refused_only_where_it_is_shared():
    checked_flow(net := changed(regulating, chosen(distributed_slack=True)))
    net.gen["slack_weight"] = 1.0
    with pytest.raises(InputError, match="distributed_slack is not supported"):
        power_flow(net)


def test_blanks_out_of_service_do_no_harm():
    net = changed(lambda net: pp.create_shunt(net, 12, np.nan, in_service=False), put("sgen", 3, p_mw=np.nan))
    checked_flow(town(), net)


def test_every_table_column_and_option_of_pandapower_is_accounted_for():
    tables = {kind: set(names) for kind, names in get_structure_dict().items() if isinstance(names, dict)}
    assert [kind for kind in tables if not checks.is_known_table(kind)] == []
    for module in pkgutil.iter_modules(network_schema.__path__):
        if module.name in columns.TABLES:
            schemas = importlib.import_module(f"{network_schema.__name__}.{module.name}")
            tables[module.name] |= set(getattr(schemas, f"{module.name}_schema").columns)
    assert [(kind, name) for kind, rules in columns.TABLES.items() for name in tables[kind] - rules.known] == []
    known = {*options.HONOURED, *options.REFUSED, *options.IDLE.split(), "net", "kwargs"}
    parameters = inspect.signature(pp.runpp).parameters
    assert set(parameters) <= known
    assert all(parameters[key].default == value for key, value in options.HONOURED.items() if key in parameters)


def test_idle_columns_do_not_change_runpp():
    net = changed(*(EFFECTS[name][1] for name in ("motor", "storage", "one phase", "impedance")), regulating)
    flow = power_flow(net)
    for kind, rules in columns.TABLES.items():
        for name in rules.idle.split():
            net[kind][name] = 0.5
    assert checked_flow(net).buses == flow.buses
