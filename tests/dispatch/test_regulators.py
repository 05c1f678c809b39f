"""Regulators act in plans, samples and simulations as they do in OpenDSS."""

import json

import pytest
from benchmarks.judge import Judge
from dss_feeders import FAULTS
from launch import python
from replay import Replay

from admm_grid import load_result, load_study, save_result, simulate, solve, validate


def test_the_regulator_taps_down_at_noon(tmp_path):
    result = solve(load_study(FAULTS / "reg.toml"))
    before = [row.initial_v_pu for row in result.buses]
    assert (min(before), max(before)) == pytest.approx((1.020, 1.043), abs=1e-3)
    checked = validate(result, 4000)
    assert 0 < checked.switched_rate < 0.6
    assert checked.worst_voltage_rate < 0.06
    assert validate(load_result(save_result(result, tmp_path, plots=False)), 4000) == checked
    frozen = solve(load_study(FAULTS / "reg.toml", {"network.regulators": "frozen"}))
    assert frozen.status == "infeasible"
    assert any("frozen" in note for note in frozen.notes)


def test_a_simulation_counts_the_moves_of_opendss(tmp_path):
    sun = [0, 500, 1200, 2000, 2000, 900, 0]
    rows = "".join(f"2021-06-01 {8 + hour}:00,{kw}\n" for hour, kw in enumerate(sun))
    (tmp_path / "sun.csv").write_text(f"time,b_pv_kw\n{rows}")
    keys = {
        "uncertainty.table": str(tmp_path / "sun.csv"),
        "risk.method": "none",
        "simulation.controllers": ["none", "admm"],
    }
    day = simulate(load_study(FAULTS / "reg.toml", keys))
    dark = solve(load_study(FAULTS / "reg.toml", {"inverter.forecast_kw": 0, "inverter.q_mvar": 0}))
    replay, taps = Replay(FAULTS / "reg.dss", dark, tmp_path / "dark"), []
    first = solve(load_study(FAULTS / "reg.toml", {"network.regulators": "frozen"})).regulators[0].tap
    replay.dss(f"edit regcontrol.reg tapnum={first}")
    for kw in sun:
        replay.dss(f"edit pvsystem.admm_grid_1 irradiance={kw / 2400}\nsolve")
        taps.append(replay.taps()["reg"])
    moves = [abs(now - before) for before, now in zip(taps[:1] + taps, taps, strict=False)]
    assert [row.tap_moves for row in day.timeline if row.controller == "none"] == moves
    assert day.controllers[0].tap_moves == sum(moves) > 0
    assert not day.controllers[1].infeasible_intervals


@pytest.mark.parametrize(("name", "most_kw"), [("noon", 24.95), ("peak", 30)])
@pytest.mark.slow
def test_ieee123_in_opendss(shared, tmp_path, name, most_kw):
    result = solve(load_study(shared / f"field/ieee123-{name}.toml"), compare=False)
    replay = Replay(master := shared / "cases/opendss/ieee123/IEEE123Master.dss", result, tmp_path)
    replay.assert_as_planned(1e-5)
    assert replay.dss.Circuit.Losses()[0] / 1000 < most_kw
    assert Judge(master, result).plan.worst_rate <= 0.065


ON_RANKS = """
import json, sys
import admm_grid
result = admm_grid.solve(admm_grid.load_study(sys.argv[1], json.loads(sys.argv[2])), compare=False)
rows = [result.status, result.exchanges, [row.tap for row in result.regulators], len(result.widened)]
caps = [row.p_limit_mw or 0 for row in result.inverters]
if admm_grid.rank() == 0:
    print(json.dumps([rows, [row.q_mvar for row in result.inverters], caps]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("ieee123-peak", {"network.current_limits": True, "uncertainty.load_sigma": 0.1}),
        ("ieee123-noon", {"network.v_max": 1.035, "control.curtailment": "least", "uncertainty.samples": 300}),
        ("ieee123-noon", {"network.regulators": "optimised", "solver.objective": "import"}),
        ("case33bw-noon", {"control.curtailment": "fair", "risk.method": "none"}),
        ("case33bw-noon", {"network.v_max": 0.99, "network.unreachable": "relax"}),
    ],
)
def test_taps_caps_and_wider_limits_are_the_same_on_ranks(shared, name, keys):
    jobs = [python("-c", ON_RANKS, str(shared / f"field/{name}.toml"), json.dumps(keys), ranks=n) for n in (None, 2)]
    assert [job.returncode for job in jobs] == [0, 0], jobs[1].stderr
    alone, spread = (json.loads(job.stdout) for job in jobs)
    assert alone[0][0] == "converged"
    assert spread[0] == alone[0]
    assert spread[1] + spread[2] == pytest.approx(alone[1] + alone[2], abs=1e-8)
