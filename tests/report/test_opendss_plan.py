"""`plan.dss` in OpenDSS, and the small inputs of `fixtures/faults`."""

from dataclasses import replace

import pytest
from dispatch.unbalanced import IEEE13, ieee13
from dss_feeders import FAULTS, SWITCHED_CAPACITOR, TRANSFORMERS, feeder
from replay import Replay

from admm_grid import load_result, load_study, power_flow, save_result, solve
from admm_grid.runs.opendss_plan import plan_script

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


def test_a_devices_own_limits_hold(tmp_path):
    assert fault("kvarmax").status == "infeasible"
    closest = fault("kvarmax", {"network.unreachable": "relax"})
    assert closest.inverters[0].q_mvar == pytest.approx(0.05, rel=0.02)
    assert [(row.limit, round(row.widened, 3)) for row in closest.widened if row.bus == "b.1"] == [("v_min", 0.982)]
    Replay(FAULTS / "kvarmax.dss", closest, tmp_path).assert_as_planned()
    assert fault("night_varfollow").inverters[0].q_mvar == 0


def test_an_inverter_with_no_room_says_so():
    stuck, free = fault("ownpv"), fault("ownpv", {"risk.inverter_epsilon": 0.5})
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
