"""`DiscreteTapControl`, against `runpp(run_control=True)`."""

import json
import random

import numpy as np
import pandapower as pp
import pytest
from pandapower import networks
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower_nets import QUIET, checked_flow, save, solved, town
from replay import confirmed_by_pandapower

from admm_grid import (
    ConvergenceError,
    InputError,
    load_result,
    load_study,
    power_flow,
    save_result,
    simulate,
    solve,
    to_pandapower,
    validate,
)
from admm_grid.control.equilibrium import SetPoints

pytestmark = QUIET
CERTAIN = {"risk.method": "none"}
HEAVY = {"network.load_scale": 1.4, "network.line_limits": False, "network.v_min": 0.6, "network.v_max": 1.2}


def controlled(kind="trafo", index=0, band=(0.985, 1.005), side="lv", **columns):
    """The town behind a weak grid, so that its load moves every voltage."""
    net = town()
    net.ext_grid["bus"] = grid = pp.create_bus(net, 110, index=41)
    pp.create_line_from_parameters(net, grid, 40, 100, 0.2, 0.6, 0, 1)
    net.load["scaling"] = 1.5
    for name, value in columns.items():
        net[kind].loc[index, name] = value
    DiscreteTapControl(net, index, *band, side=side, element=kind)
    return net


def several(level=0):
    net = controlled()
    DiscreteTapControl.from_tap_step_percent(net, 1, 0.98, level=level)
    DiscreteTapControl(net, 0, 1.0, 1.02, side="mv", element="trafo3w")
    return net


def one_for_two():
    net = controlled()
    net.controller["in_service"] = False
    DiscreteTapControl(net, [0, 1], np.array([1.02, 0.98]), np.array([1.04, 1.01]))
    return net


FORMS = {
    "hv tap": controlled,
    "lv tap": lambda: controlled(tap_side="lv"),
    "negative step": lambda: controlled(tap_step_percent=-1.5),
    "step at 180 degrees": lambda: controlled(tap_side="lv", tap_step_degree=180.0),
    "counted from 1": lambda: controlled(tap_min=1, tap_neutral=10, tap_max=19, tap_pos=12),
    "short travel": lambda: controlled(tap_min=-1, tap_pos=3),
    "hv bus": lambda: controlled(side="hv", band=(0.95, 1.0)),
    "hv bus, lv tap": lambda: controlled(side="hv", band=(0.95, 1.0), tap_side="lv"),
    "uneven leakage": lambda: controlled(tap_side="lv", i0_percent=5.0, leakage_reactance_ratio_hv=0.1),
    "second tap": lambda: controlled(
        tap2_side="hv", tap2_pos=2, tap2_neutral=0, tap2_step_percent=1.0, tap2_changer_type="Ratio"
    ),
    "three windings, hv tap": lambda: controlled("trafo3w", side="mv"),
    "three windings, mv tap": lambda: controlled("trafo3w", side="mv", tap_side="mv"),
    "three windings, lv tap": lambda: controlled("trafo3w", tap_side="lv"),
    "several": several,
    "one for two": one_for_two,
}


def build(form):
    net = FORMS[form]()
    if "leakage_reactance_ratio_hv" in net.trafo:
        net.trafo["leakage_reactance_ratio_hv"] = net.trafo.leakage_reactance_ratio_hv.fillna(0.5)
    return net


def taps(net, names):
    return {name: net[name.split()[0]].tap_pos[int(name.split()[1])] for name in names}


def assert_moves_as_in_pandapower(net, scales):
    """From their rest at the file's loads, the taps go to the same positions under each load, at q = 0."""
    net.sgen["q_mvar"] = 0.0
    study, settled = load_study(net), solved(net, run_control=True)
    loop, network, moved = study.closed_loop(), study.network, False
    (pv, load), switches = loop.forecast(), study.per_unit.switches
    rest = loop.operate(SetPoints(np.zeros(len(pv))), pv * np.ones(len(scales)), load * scales)
    assert taps(settled, network.settled_taps) == network.settled_taps
    assert len(switches) == len(network.settled_taps)
    for sample, scale in enumerate(scales):
        settled.load["scaling"] = scale * net.load.scaling
        expected = solved(settled, run_control=True)
        voltages = dict(zip(study.per_unit.feeder.name, np.sqrt(rest.flow.squared_voltage()[:, sample]), strict=True))
        vm_pu = expected.res_bus.vm_pu.dropna()
        assert [voltages[bus] for bus in vm_pu.index] == pytest.approx(vm_pu.tolist(), abs=1e-6)
        found = {
            tap.name: tap.sense * at
            for tap, at in zip(network.tap_changers, rest.flow.positions[:, sample], strict=True)
        }
        assert found == taps(expected, found)
        moved |= found != network.settled_taps
    return moved


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_taps_move_as_in_pandapower(form):
    checked_flow(net := build(form), run_control=True)
    assert assert_moves_as_in_pandapower(net, [0.1, 1.6])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_random_taps_move_as_in_pandapower(seed):
    draw, net = random.Random(seed), controlled()
    net.controller["in_service"] = False
    for kind, index, side in (("trafo", 0, "lv"), ("trafo", 1, "lv"), ("trafo3w", 0, draw.choice(["mv", "lv"]))):
        neutral, step = draw.randint(-3, 10), draw.choice([-1, 1]) * draw.uniform(0.6, 2.0)
        columns = {"tap_side": draw.choice(["hv", side]), "tap_step_percent": step, "tap_neutral": neutral}
        columns |= {"tap_min": neutral - draw.randint(2, 9), "tap_max": neutral + draw.randint(2, 9)}
        net[kind].loc[index, [*columns, "tap_pos"]] = *columns.values(), neutral + draw.randint(-2, 2)
        low = draw.uniform(0.96, 1.02)
        DiscreteTapControl(net, index, low, low + abs(step) / 100 * draw.uniform(1.3, 2.5), side, kind)
    assert assert_moves_as_in_pandapower(net, [0.1, 0.6, 1.6])


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
@pytest.mark.slow
def test_a_file_has_the_controllers_of_its_network(suffix, tmp_path):
    for net in (several(level=[1, 2]), one_for_two()):
        flow = checked_flow(net, save(net, tmp_path / f"net{suffix}"), run_control=True)
        assert sorted(flow.notes) == sorted(power_flow(net).notes)


def edited(path, change):
    """A file whose controller's description has been changed."""
    stored = json.loads(pp.to_json(controlled()))
    table = json.loads(stored["_object"]["controller"]["_object"])
    described = table["data"][0][0]
    described["_object"] = json.loads(described["_object"])
    change(described)
    stored["_object"]["controller"]["_object"] = json.dumps(table)
    path.write_text(json.dumps(stored))
    return path


@pytest.mark.slow
def test_a_file_with_the_attributes_of_pandapower_2(tmp_path):
    def rename(described):
        for now, then in {"element_index": "tid", "element": "trafotable"}.items():
            described["_object"][then] = described["_object"].pop(now)

    checked_flow(controlled(), edited(tmp_path / "net.json", rename), run_control=True)


def test_a_class_of_the_same_name_from_elsewhere_is_not_run(tmp_path):
    flow = checked_flow(controlled(), edited(tmp_path / "net.json", lambda described: described.update(_module="mine")))
    assert "what controller 0 would set" in " ".join(flow.notes)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"element_index": 8}, ": element_index is 8; the trafo table has no such index"),
        ({"side": "mv"}, ": the side of a trafo must be hv or lv"),
        ({"element": "line"}, " is not laid out"),
        ({"vm_lower_pu": [0.9, 1.0]}, " is not laid out"),
        ({"vm_lower_pu": {"_module": "builtins", "_class": "print", "_object": "text"}}, " is not laid out"),
    ],
)
@pytest.mark.slow
def test_a_faulty_controller_is_named(attributes, message, tmp_path):
    with pytest.raises(InputError, match=f"net.json: controller 0{message}"):
        power_flow(edited(tmp_path / "net.json", lambda described: described["_object"].update(attributes)))


def test_a_plan_lists_its_taps_and_pandapower_leaves_them():
    DiscreteTapControl(net := town(), 0, 0.995, 1.015)
    assert "tap control moves trafo 0 from -1 to 0." in " ".join(checked_flow(net, run_control=True).notes)
    result = solve(load_study(net, CERTAIN | {"network.load_scale": 0.2}), compare=False)
    (row,) = result.regulators
    assert (row.name, row.winding, row.ratio) == ("trafo 0", 1, pytest.approx(1 + 0.015 * row.tap))
    assert solved(confirmed_by_pandapower(result, net), run_control=True).trafo.tap_pos[0] == row.tap


def test_a_controller_out_of_service_does_nothing():
    net = controlled()
    net.controller["in_service"] = False
    assert checked_flow(net).notes == power_flow(town()).notes


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"tap_changer_type": None}, "a tap has no effect"),
        ({"tap_max": np.nan}, "tap_min ≤ tap_pos ≤ tap_max"),
        ({"tap_pos": 0.5}, "tap_min ≤ tap_pos ≤ tap_max"),
        ({"band": (1.02, 1.0)}, "vm_lower_pu must be below"),
        ({"in_service": False}, "it is out of service"),
    ],
)
def test_a_control_that_cannot_run_gets_a_note(given, cause):
    assert f"tap control of trafo 0 is not run: {cause}" in " ".join(checked_flow(controlled(**given)).notes)


def test_the_bus_of_an_ext_grid_is_not_controlled():
    DiscreteTapControl(net := town(), 0, 0.98, 1.0, side="hv")
    assert "an ext_grid holds" in " ".join(checked_flow(net, run_control=True).notes)


def twice():
    DiscreteTapControl(net := controlled(tap_pos=1), 0, 0.97, 1.02)
    return net


def tabulated():
    net, steps = controlled(tap_dependency_table=True, id_characteristic_table=0, tap_pos=3), np.arange(-9, 10)
    columns = {"step": steps, "voltage_ratio": 1 + 0.012 * steps, "vk_percent": 12 + 0.1 * steps}
    net["trafo_characteristic_table"] = type(net.bus)(
        {"id_characteristic": 0, "angle_deg": 0.0, "vkr_percent": 0.3} | columns
    )
    return net


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: controlled(tap_step_degree=30.0, tap_pos=3), "it shifts the phase"),
        (lambda: controlled("trafo3w", tap_at_star_point=True, tap_step_degree=0.0, tap_pos=3), "at the star point"),
        (tabulated, "comes from a table"),
        (twice, "more than one controller"),
    ],
)
def test_other_taps_settle_and_are_then_frozen(make, cause):
    notes = " ".join(checked_flow(net := make(), run_control=True).notes)
    assert cause in notes
    assert "tap control moves" in notes
    result = solve(load_study(net, CERTAIN | HEAVY), compare=False)
    assert result.regulators == []
    assert not confirmed_by_pandapower(result, net).controller.in_service.any()


@pytest.mark.slow
def test_hunting_is_an_error_here_as_in_pandapower():
    net = controlled(band=(0.9999, 1.0))
    with pytest.raises(pp.ControllerNotConverged):
        solved(net, run_control=True)
    with pytest.raises(ConvergenceError, match="town: its tap controllers never come to rest"):
        power_flow(net)


def test_a_subclass_is_not_run():
    class Own(DiscreteTapControl):
        pass

    Own(net := town(), 0, 0.95, 0.97)
    assert "what controller 0 would set" in " ".join(checked_flow(net).notes)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize(
    ("form", "scale"),
    [("several", 1.4), ("negative step", 1.4), ("lv tap", 1.4), ("counted from 1", 1.4), ("hv bus", 0.1)],
)
def test_no_controller_would_move_a_plans_taps(form, scale, method, tmp_path):
    net = build(form)
    result = solve(
        load_study(net, CERTAIN | HEAVY | {"solver.method": method, "network.load_scale": scale}), compare=False
    )
    planned = {row.name: row.tap for row in result.regulators}
    assert planned != result.study.network.settled_taps
    replayed = confirmed_by_pandapower(load_result(save_result(result, tmp_path, plots=False)), net)
    assert replayed.controller.in_service.all()
    assert taps(solved(replayed, run_control=True), planned) == planned
    assert validate(result, 20).failed_samples == 0


@pytest.mark.slow
@pytest.mark.parametrize("holding", [{"network.regulators": "frozen"}, {"solver.model": "lindistflow"}])
def test_taps_that_the_study_holds_are_held_in_pandapower(holding):
    net = controlled(tap_pos=4)
    ContinuousTapControl(net, 1, 1.0)
    result = solve(load_study(net, CERTAIN | HEAVY | holding), compare=False)
    assert "at the file's own loads." in " ".join(result.notes)
    planned = solved(confirmed_by_pandapower(result, net), run_control=True)
    assert not planned.controller.in_service.any()
    assert planned.trafo.tap_pos[0] == solved(controlled(tap_pos=4), run_control=True).trafo.tap_pos[0] != 4
    assert planned.res_bus.vm_pu[7] < 0.985
    assert net.controller.in_service.all()


@pytest.mark.slow
def test_a_controller_of_a_moving_and_a_frozen_tap_keeps_the_moving_one():
    net = one_for_two()
    net.trafo.loc[1, "tap_step_degree"] = 20.0
    planned = to_pandapower(solve(load_study(net, CERTAIN | HEAVY), compare=False), net)
    assert [each.element_index for each in planned.controller.object[planned.controller.in_service]] == [0]


@pytest.mark.slow
def test_validation_moves_the_taps_of_a_stored_result_unless_frozen(tmp_path):
    keys = CERTAIN | HEAVY | {"uncertainty.load_sigma": 0.2}
    rates = {}
    for mode in ("auto", "frozen"):
        result = solve(load_study(build("negative step"), keys | {"network.regulators": mode}), compare=False)
        stored = load_result(save_result(result, tmp_path / mode, plots=False))
        assert stored.regulators == result.regulators != []
        rates[mode] = validate(stored, 200).switched_rate
    assert rates["auto"] > 0.1
    assert rates["frozen"] == 0


@pytest.mark.slow
def test_a_day_has_pandapowers_taps(tmp_path):
    net, loads = several(), [1.0, 3.0, 9.0, 14.0, 6.0, 0.5]
    net.sgen["q_mvar"] = 0.0
    rows = [f"2024-06-01 {hour:02}:00,{mw}" for hour, mw in enumerate(loads)]
    (table := tmp_path / "day.csv").write_text("\n".join(["time,3_load_mw", *rows]))
    keys = {"uncertainty.table": str(table), "simulation.controllers": ["none", "admm"], "network.load_scale": 1.0}
    day = simulate(load_study(net, CERTAIN | HEAVY | keys))
    assert {row.status for row in day.intervals} == {"converged"}
    net, names = solved(net, run_control=True), ["trafo 0", "trafo 1", "trafo3w 0"]
    for hour, (mw, step) in enumerate(zip(loads, day.timeline, strict=False)):
        net.load.loc[net.load.bus == 3, ["p_mw", "q_mvar", "scaling"]] = mw, 0.4 * mw, 1.0
        before, net = taps(net, names), solved(net, run_control=True)
        moves = sum(abs(position - before[name]) for name, position in taps(net, names).items())
        assert step.tap_moves == (moves if hour else 0)
        lost_mw = sum(net[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "trafo3w"))
        assert step.losses_kw == pytest.approx(1000 * lost_mw, rel=1e-5)
    assert day.controllers[0].tap_moves > 5


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["load", "generation"])
def test_oberrhein_with_both_its_transformers_controlled(scenario):
    net = networks.mv_oberrhein(scenario)
    for index in net.trafo.index:
        DiscreteTapControl(net, index, 0.99, 1.01)
    checked_flow(net, run_control=True)
    result = solve(load_study(net), compare=False)
    planned = {row.name: row.tap for row in result.regulators}
    assert taps(solved(confirmed_by_pandapower(result, net), run_control=True), planned) == planned
    assert len(planned) == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["example_multivoltage", "create_cigre_network_mv", "lv_schutterwald"])
def test_public_grids_as_files_with_every_transformer_controlled(name, tmp_path):
    net = getattr(networks, name)()
    columns = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.0}
    net.trafo = net.trafo.assign(**columns, tap_changer_type="Ratio")
    for index in net.trafo.index:
        DiscreteTapControl(net, index, 1.03, 1.05)
    assert "tap control moves" in " ".join(checked_flow(net, save(net, tmp_path / "net.json"), run_control=True).notes)


@pytest.mark.slow
@pytest.mark.parametrize("rated_by", ["current", "power"])
@pytest.mark.parametrize("tap_side", ["hv", "lv"])
def test_a_transformer_keeps_its_rating_once_its_tap_has_moved(tap_side, rated_by):
    net = town()
    net.trafo.loc[1, ["tap_side", "tap_min", "tap_max"]] = tap_side, -9, 9
    net.sgen.loc[2, ["p_mw", "sn_mva"]] = 1.2
    net.trafo.loc[1, "tap_step_percent"] = 0.5
    DiscreteTapControl(net, 1, 0.995, 1.005)
    pp.set_user_pf_options(net, trafo_loading=rated_by)
    result = solve(
        load_study(net, CERTAIN | {"control.curtailment": "least", "network.load_scale": 0.1}), compare=False
    )
    assert result.regulators[0].tap != result.study.network.settled_taps["trafo 1"]
    assert confirmed_by_pandapower(result, net).res_trafo.loading_percent[1] == pytest.approx(100, abs=0.01)
