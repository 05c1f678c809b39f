"""Tracking against the closed-loop equilibrium, found independently."""

import numpy as np
import pytest
from control.closed_loop import equilibrium, outputs
from feeders import write_case

from admm_grid import InputError, load_study, save_result, solve

both_methods = pytest.mark.parametrize("method", ["admm", "central"])


def feeder(*units):
    return {"network": {"case": "case33bw", "v_min": 0.8}, "inverter": list(units), "risk": {"method": "none"}}


def unit(bus, rating=1.0, **more):
    return {"bus": bus, "rating_mva": rating, "forecast_mw": 0.1, "droop_q": 1.0} | more


def track(tables, overrides):
    study = load_study(tables, {"control.track": solve(load_study(tables, {"solver.method": "central"}))} | overrides)
    result = solve(study, compare=False)
    assert result.status == "converged", result.message
    assert outputs(result) == pytest.approx(equilibrium(study, outputs(result)), abs=1e-4, rel=0)
    return result


@both_methods
@pytest.mark.parametrize("flow", ["with_load", "children"])
def test_idle_responding_and_saturated_inverters(method, flow):
    tables = feeder(unit(20), unit(14), unit(30, 0.3, q_mvar=0.25), unit(6, 3)) | {"control": {"droop_flow": flow}}
    loads = {21: 0.5, 14: 2, 16: 3, 32: 3}
    idle, responding, saturated, _ = track(tables, {"network.bus_load_scale": loads, "solver.method": method}).inverters
    assert idle.q_mvar == pytest.approx(idle.reference_q_mvar, abs=1e-5)
    # Bus 14's own load rises by 0.08 MVAr and bus 16's by 0.04; the lines' losses rise a little too.
    rise = 0.12 if flow == "with_load" else 0.04
    assert responding.q_mvar - responding.reference_q_mvar == pytest.approx(rise, abs=2e-3)
    assert saturated.q_mvar == pytest.approx(np.sqrt(0.3**2 - 0.1**2), abs=1e-4)


@both_methods
def test_storage_that_responds_runs_out_or_takes_the_rating(method):
    units = unit(14, droop_p=1, storage_mw=0.5), unit(30, droop_p=2, storage_kw=50)
    tables = feeder(*units, unit(24, 0.3, droop_p=3, storage_mw=1))
    responding, empty, full = track(tables, {"network.load_scale": 1.3, "solver.method": method}).inverters
    assert 0.2 < responding.p_mw < 0.3
    assert (empty.p_mw, full.p_mw, full.q_mvar) == pytest.approx((0.15, 0.3, 0), abs=1e-4)


@both_methods
@pytest.mark.parametrize("gain", [0.3, 2, 3, 10, 100])
@pytest.mark.slow
def test_a_long_chain(tmp_path, method, gain):
    loads = {1: 0} | dict.fromkeys(range(2, 26), 0.04 + 0.02j)
    case = write_case(tmp_path / "chain.m", loads, [(bus - 1, bus, 0.003 + 0.003j) for bus in range(2, 26)])
    tables = feeder(*(unit(bus, 0.3, forecast_mw=0.01, droop_q=gain) for bus in range(3, 26, 2)))
    tables["network"]["case"] = case
    track(tables, {"network.load_scale": 1.2, "solver.method": method})


@both_methods
def test_droop_beside_local_and_fixed_policies(method):
    others = unit(18, policy="volt_var"), unit(33, policy="voltage"), unit(25, policy="loss"), unit(10, droop_q=0)
    track(feeder(unit(6, 3), unit(30), *others), {"network.load_scale": 1.2, "solver.method": method})


@pytest.mark.slow
def test_a_folder_is_tracked_like_its_result(tmp_path):
    tables = feeder(unit(14), unit(30))
    plan = solve(load_study(tables))
    save_result(plan, tmp_path / "plan")
    stored, live = (load_study(tables, {"control.track": earlier}) for earlier in (tmp_path / "plan", plan))
    assert stored.settings == live.settings
    assert outputs(solve(stored)) == pytest.approx(outputs(plan), abs=1e-4)
    with pytest.raises(InputError, match="no inverter at bus 9"):
        load_study(feeder(unit(9)), {"control.track": plan})


def test_tracking_needs_references():
    with pytest.raises(InputError, match=r"control\.track"):
        load_study(feeder(unit(14)), {"control.mode": "tracking"})
