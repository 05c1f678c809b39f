"""Caps on active power, and limits that no plan can meet."""

import numpy as np
import pytest
from dispatch.unbalanced import ieee13
from scipy import stats

from admm_grid import load_study, simulate, solve, validate

NOON = {
    "network": {"case": "case33bw", "v_min": 0.9, "v_max": 1.03, "load_scale": 0.3},
    "inverter": [{"bus": bus, "rating_mva": 1.1, "forecast_mw": 1.0} for bus in (10, 14, 18, 25, 33)],
    "control": {"curtailment": "least"},
}
SUNNY = ieee13(v_min=0.9, load_scale=0.2) | {"control": {"curtailment": "least"}}
SUNNY["inverter"] = [{"bus": bus, "rating_kva": 1510, "forecast_kw": 1500} for bus in ("611.3", "652.1", "675.2")]


def solved(study, keys=None, **options):
    result = solve(load_study(study, keys), **options)
    assert result.status == "converged", result.message
    return result


def test_without_it_the_message_suggests_it_where_it_helps():
    assert "control.curtailment" in solve(load_study(NOON, {"control.curtailment": "none"})).message
    sagging = solve(load_study("case33bw-paper", {"network.v_min": 1.04}))
    assert (sagging.status, "curtailment" in sagging.message) == ("infeasible", False)


@pytest.mark.parametrize("model", ["ac", "lindistflow"])
def test_a_study_that_needs_none_gets_none(model):
    plain, free = (
        solved("case33bw-paper", {"control.curtailment": c, "solver.model": model}) for c in ("none", "fair")
    )
    assert (free.curtailed_kw, {row.p_limit_mw for row in free.inverters}) == (0, {None})
    assert free.losses_kw == pytest.approx(plain.losses_kw, rel=1e-4)


@pytest.mark.parametrize("method", ["gaussian", "moment", "quantile", "tuned", "scenario", "joint"])
@pytest.mark.slow
def test_every_method_keeps_its_promise(method):
    result = solved(NOON, {"risk.method": method} | ({} if method == "scenario" else {"uncertainty.samples": 4000}))
    checked = validate(result, 10_000)
    rate = checked.joint_rate if method in ("joint", "scenario") else checked.worst_voltage_rate
    assert (0.035 if method in ("gaussian", "quantile", "tuned") else 0) <= rate <= 0.065
    assert checked.mean_curtailed_kw == pytest.approx(result.curtailed_kw, rel=0.03)
    assert abs(result.central.gap) < 2e-3


def test_a_cap_costs_the_expected_power_above_it():
    for row in solved(NOON, compare=False).inverters:
        cap = row.p_limit_mw or 1.1
        lost = stats.norm(1, 0.1).expect(lambda p, cap=cap: min(p, 1.1) - cap, lb=cap)
        assert row.curtailed_kw == pytest.approx(1000 * lost, abs=3)
        assert row.p_mw == pytest.approx(min(1.0, cap))


def test_fair_caps_are_more_even_at_a_small_price():
    least, fair = (solved(NOON, {"control.curtailment": c, "risk.method": "none"}) for c in ("least", "fair"))
    costs = [result.losses_kw + result.curtailed_kw for result in (least, fair)]
    assert fair.curtailment_spread < 0.9 * least.curtailment_spread
    assert fair.price_of_fairness_kw == pytest.approx(costs[1] - costs[0], rel=0.01)
    assert costs[0] < costs[1] <= 1.0501 * costs[0]


def test_on_an_unbalanced_feeder():
    result = solved(SUNNY, {"uncertainty.samples": 2000})
    assert result.curtailed_kw > 10
    assert abs(result.central.gap) < 2e-3
    assert 0.03 < validate(result, 6000).worst_voltage_rate < 0.07


def test_a_simulation_counts_what_caps_and_volt_watt_cost():
    keys = {"simulation.start": "2021-04-03T11:00", "simulation.days": 0.125, "uncertainty.samples": 300}
    keys |= {
        "control.curtailment": "least",
        "uncertainty.table_scale": 2 * load_study("case33bw-week").settings.uncertainty.table_scale,
    }
    keys |= {"simulation.controllers": ["none", "volt_watt", "admm"], "network.v_min": 0.9, "network.v_max": 1.01}
    day = simulate(load_study("case33bw-week", keys))
    idle, local, planned = day.controllers
    assert idle.curtailed_kwh == 0 < min(local.curtailed_kwh, planned.curtailed_kwh)
    assert planned.infeasible_intervals == 0
    highest = {
        row.controller: max(s.v_max_pu for s in day.timeline if s.controller == row.controller)
        for row in day.controllers
    }
    assert highest["admm"] < highest["volt_watt"] < highest["none"]


@pytest.mark.parametrize(
    ("study", "v_min"), [("case33bw-paper", 1.02), (ieee13(), 1.04)], ids=["balanced", "unbalanced"]
)
def test_limits_out_of_reach(study, v_min):
    agents, central = (
        solve(load_study(study, {"network.v_min": v_min, "solver.method": m})) for m in ("admm", "central")
    )
    assert (agents.status, agents.unmet) == ("infeasible", central.unmet)
    assert agents.iterations <= 400
    relaxed = solved(study, {"network.v_min": v_min, "network.unreachable": "relax"}, compare=False)
    assert {(row.limit, row.bus) for row in agents.unmet} <= {(row.limit, row.bus) for row in relaxed.widened}
    assert validate(relaxed, 4000).worst_voltage_rate < 0.08
    assert max(np.abs([row.widened - row.given for row in relaxed.widened])) < 0.05


def test_an_exempt_bus_has_no_limit():
    unmet = [row.bus for row in solve(load_study(ieee13(v_min=1.03))).unmet]
    result = solved(ieee13(v_min=1.03, exempt=unmet), compare=False)
    assert min(row.ac_v_pu for row in result.buses if row.bus in unmet and row.v_min_pu is None) < 1.03


def test_an_infeasible_study_that_is_cut_short_is_not_told_to_iterate_more():
    result = solve(load_study("case33bw-paper", {"network.v_min": 1.02, "solver.max_iterations": 3}))
    assert result.status == "iteration_limit"
    assert "v_min" in result.message
    assert "max_iterations" not in result.message
