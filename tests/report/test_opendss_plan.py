"""`plan.dss` in OpenDSS, and the small inputs of `fixtures/faults`."""

from dataclasses import replace

import numpy as np
import pytest
from dispatch.unbalanced import IEEE13, ieee13
from dss_feeders import FAULTS, MASTERS, SWITCHED_CAPACITOR, TRANSFORMERS, feeder, solve_with_opendss
from replay import Replay, planned_positions

from admm_grid import load_result, load_study, power_flow, save_result, solve
from admm_grid.control.equilibrium import SetPoints
from admm_grid.readers.cases import read_case
from admm_grid.runs.opendss_plan import plan_script
from admm_grid.study.study import feeder_case

OWN = ["high_leg", "leg_and_240", "night_varfollow", "ownpv", "pv_3ph_and_1ph", "split_phase_2ph_pv"]


def fault(name, overrides=None):
    return solve(load_study(FAULTS / f"{name}.toml", overrides))


@pytest.mark.parametrize("name", [*OWN, "delta_wye_pv", "opendelta", "reg"])
def test_a_plan_is_delivered(name, tmp_path):
    result = fault(name)
    assert result.status == "converged", result.message
    assert all(row.device for row in result.inverters) != (name in ("opendelta", "reg"))
    assert len(result.inverters) == 2 or name not in ("leg_and_240", "pv_3ph_and_1ph")
    Replay(FAULTS / f"{name}.dss", result, tmp_path).assert_as_planned()


@pytest.mark.parametrize(
    ("name", "positions", "losses_kw"),
    [
        ("cap_off", [True], 114.93),
        ("cap_pf", [False], None),
        ("cap_delta_avg", [True], 67.43),
        ("reg_remote_opendelta", [6, 6], None),
        ("reg_remote_reversible", [-4], None),
        ("open_tie", [], 27.74),
        ("held_generator", [], 1.27),
        ("held_storage", [], 3.64),
    ],
)
def test_controls_act_or_stay_as_in_opendss(name, positions, losses_kw, tmp_path):
    result = fault(name)
    assert list(planned_positions(result).values()) == positions
    assert losses_kw is None or result.ac_losses_kw == pytest.approx(losses_kw, abs=0.005)
    replay = Replay(FAULTS / f"{name}.dss", result, tmp_path)
    replay.assert_as_planned()
    assert replay.dss.Circuit.Losses()[0] / 1000 == pytest.approx(result.ac_losses_kw, abs=1e-3)
    assert plan_script(load_result(tmp_path)) == plan_script(result)


@pytest.mark.parametrize(
    ("name", "start", "taps", "losses_kw"),
    [("max", [-11], [15], 74.41), ("opendelta", [16, 16], [7, 7], 57.96), ("reversible", [-16], [-5], 19.25)],
)
def test_remote_regulators_return_to_where_opendss_does(name, start, taps, losses_kw):
    """A band holds several taps, so the start decides. A plan takes the one nearest the set voltage."""
    study = load_study(FAULTS / f"reg_remote_{name}.toml")
    set_points = SetPoints(np.zeros(1), positions=np.array(start, dtype=float))
    flow = study.closed_loop().at_forecast(set_points, switching=True).flow
    assert flow.positions[:, 0].tolist() == taps
    assert 1000 * study.per_unit.base_mva * flow.losses()[0] == pytest.approx(losses_kw, abs=0.005)


def test_a_remote_regulator_watches_one_phase(tmp_path):
    """It raises the loaded phase, and with it another past the study's limit."""
    assert max(map(abs, solve_with_opendss(FAULTS / "reg_remote_max.dss").per_unit.values())) > 1.15
    stuck, free = fault("reg_remote_max"), fault("reg_remote_max", {"network.v_max": 1.2})
    assert (stuck.status, stuck.regulators[0].tap) == ("infeasible", 15)
    assert stuck.ac_losses_kw == pytest.approx(74.41, abs=0.005)
    Replay(FAULTS / "reg_remote_max.dss", free, tmp_path).assert_as_planned()


def test_a_capacitor_that_starts_open_counts():
    assert power_flow(FAULTS / "cap_off_crash.dss").losses_kw == pytest.approx(39.672, abs=5e-4)
    assert fault("cap_off", {"network.v_min": 0.94}).status == "converged"


@pytest.mark.parametrize("scale", [0.3, 1.0, 1.3])
@pytest.mark.parametrize("master", MASTERS)
@pytest.mark.slow
def test_public_feeders_at_other_loads(shared, tmp_path, master, scale):
    case = shared / "cases/opendss" / master
    study = {"network": {"case": case, "load_scale": scale, "v_min": 0.6, "v_max": 1.3}, "risk": {"method": "none"}}
    if not (own := feeder_case(read_case(str(case), shared))).own_inverters():
        largest = sorted(own.loads_kw().items(), key=lambda load: load[1])[-3:]
        study["inverter"] = [
            {"bus": bus, "connection": connection, "rating_kva": kw / 2, "forecast_kw": kw / 4}
            for (bus, connection), kw in largest
        ]
    result = solve(load_study(study), compare=False)
    assert result.status == "converged", result.message
    # OpenDSS solves the 9500-node feeder only to 1e-4 pu.
    solved_to, tolerance = (1e-4, 2e-3) if "9500" in master else (1e-9, 1e-5)
    replay = Replay(case, result, tmp_path, solved_to)
    found = replay.voltages()
    assert max(abs(found[row.bus] - row.ac_v_pu) for row in result.buses) < tolerance
    assert replay.positions() == planned_positions(result)


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_regulator_keeps_the_plans_direction_within_its_threshold(tmp_path, is_reversed):
    """The file's generator has reversed it, or has not; the study's flow is too small to change that."""
    text = (FAULTS / "reg_remote_reversible.dss").read_text()
    text = text.replace("bus=b reversible=yes", "cogen=yes revthreshold=500")
    (case := tmp_path / "f.dss").write_text(text.replace("kw=3000", "kw=3000" if is_reversed else "kw=1000"))
    keys = {"network.case": str(case), "network.load_scale": 1.65 if is_reversed else 0.45}
    result = fault("reg_remote_reversible", keys)
    (tap,) = result.regulators
    assert (tap.reversed, tap.forward_kw > 0) == (is_reversed, is_reversed)
    Replay(case, result, tmp_path / "out").assert_as_planned()


def test_a_volt_watt_cap_does_not_outlast_its_control(tmp_path):
    body = """
New PVSystem.planned bus1=high.1 phases=1 kV=7.2 kVA=300 Pmpp=250
New PVSystem.held bus1=high.2 phases=1 kV=7.2 kVA=300 Pmpp=250
New XYCurve.watts npts=3 xarray=[0.5 0.9 1.2] yarray=[1 1 0]
New InvControl.both mode=voltwatt voltwatt_curve=watts"""
    (case := tmp_path / "f.dss").write_text(f"{feeder(body)}Set MaxControlIter=100\nSolve\n")
    unit = {"bus": "high.1", "rating_kva": 300, "forecast_kw": 240}
    result = solve(load_study({"network": {"case": case}, "inverter": [unit], "risk": {"method": "none"}}))
    Replay(case, result, tmp_path / "out").assert_as_planned()


def test_a_result_says_that_it_has_no_script(tmp_path):
    (case := tmp_path / "f.dss").write_text(feeder('New "PVSystem.a\tb" bus1=high kV=12.47 kVA=300 Pmpp=200'))
    result = solve(load_study({"network": {"case": case}, "risk": {"method": "none"}}))
    assert any("plan.dss cannot apply this plan" in note for note in result.notes)


def test_a_devices_own_limits_hold(tmp_path):
    assert fault("kvarmax").status == "infeasible"
    closest = fault("kvarmax", {"network.unreachable": "relax"})
    assert closest.inverters[0].q_mvar == pytest.approx(0.05, rel=0.02)
    assert [(row.limit, round(row.widened, 3)) for row in closest.widened if row.bus == "b.1"] == [("v_min", 0.982)]
    Replay(FAULTS / "kvarmax.dss", closest, tmp_path).assert_as_planned()
    assert fault("night_varfollow").inverters[0].q_mvar == 0


def test_an_inverter_with_no_room_says_so():
    stuck, free = (fault("ownpv", {"risk.inverter_epsilon": e, "inverter.priority": "active"}) for e in (0.05, 0.5))
    assert ["risk.inverter_epsilon" in " ".join(result.notes) for result in (stuck, free)] == [True, False]
    assert (stuck.losses_kw, free.losses_kw) == pytest.approx((3.33, 2.49), abs=0.005)


def test_wye_pv_behind_a_delta_winding():
    assert power_flow(FAULTS / "delta_wye_pv.dss").losses_kw == pytest.approx(4.626, abs=1e-3)


def test_caps_and_scaled_loads(tmp_path):
    (tmp_path / "sunny.dss").write_text(f"{IEEE13.read_text()}\nNew PVSystem.own bus1=680 kv=4.16 kva=3000 pmpp=2950\n")
    units = [
        {"bus": "680", "rating_kva": 3000, "forecast_kw": 2900},
        {"bus": "611.3", "rating_kva": 900, "forecast_kw": 890},
    ]
    network = {"case": tmp_path / "sunny.dss", "v_min": 0.9, "v_max": 1.07, "load_scale": 0.3, "current_limits": True}
    result = solve(
        load_study({"network": network, "inverter": units}, {"control.curtailment": "least", "risk.method": "none"})
    )
    assert result.curtailed_kw > 100
    replay = Replay(tmp_path / "sunny.dss", result, tmp_path / "out")
    replay.assert_as_planned()
    assert max(replay.dss.PDElements.AllPctNorm()) == pytest.approx(100, abs=0.01)


@pytest.mark.parametrize("scale", [0.1, 1.0])
def test_switches_stay_where_the_plan_has_them(tmp_path, scale):
    (case := tmp_path / "f.dss").write_text(feeder(TRANSFORMERS["regulator"] + SWITCHED_CAPACITOR))
    network, unit = (
        {"case": case, "v_min": 0.8, "v_max": 1.2, "load_scale": scale},
        {"rating_kva": 90, "forecast_kw": 50},
    )
    result = solve(load_study({"network": network, "inverter": [unit | {"bus": "high"}]}))
    assert result.regulators
    assert result.capacitors
    Replay(case, result, tmp_path / "out").assert_as_planned()


def test_names_stay_names():
    result = solve(load_study(FAULTS / "reg.toml", {"risk.method": "none"}))
    (tap,) = result.regulators

    def script(name):
        return plan_script(replace(result, regulators=[replace(tap, transformer=name)])).splitlines()

    assert any(line.startswith("Edit 'transformer.a\" b ! c' Wdg") for line in script('a" b ! c'))
    for name in ("a\nDOScmd b", "\"')]}"):
        assert all(line.startswith("!") for line in script(name))


def test_only_our_own_script_is_replaced(tmp_path):
    unbalanced, balanced = solve(load_study(ieee13(), {"risk.method": "none"})), solve(load_study("case33bw-paper"))
    save_result(unbalanced, tmp_path, plots=False)
    assert plan_script(load_result(tmp_path)) == (tmp_path / "plan.dss").read_text()
    save_result(balanced, tmp_path, plots=False)
    assert not (tmp_path / "plan.dss").exists()
    (tmp_path / "plan.dss").write_text("mine")
    save_result(balanced, tmp_path, plots=False)
    assert (tmp_path / "plan.dss").read_text() == "mine"
