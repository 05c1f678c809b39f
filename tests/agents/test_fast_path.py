"""The fast path against one OSQP call per agent per iteration, and both against answers from elsewhere."""

from dataclasses import astuple

import numpy as np
import pytest
from feeders import RandomFeeder, write_case

from admm_grid import load_study, solve
from agents.local import fast_path, hub
from agents.local.agent import Agent

LINEAR = {"solver.model": "lindistflow"}


def set_points(result):
    return [row.q_mvar for row in result.inverters]


def both_paths(source, overrides=None):
    fast, plain = (
        solve(load_study(source, (overrides or {}) | {"solver.fast_path": flag}), compare=False)
        for flag in (True, False)
    )
    assert fast.status == plain.status
    assert set_points(fast) == pytest.approx(set_points(plain), abs=1e-5)
    assert fast.losses_kw == pytest.approx(plain.losses_kw, rel=1e-5)
    # The way is the same too, until the penalties have fed on OSQP's rounding.
    for ours, theirs in zip(fast.history[:12], plain.history[:12], strict=True):
        assert astuple(ours)[:6] == pytest.approx(astuple(theirs)[:6], rel=1e-5, abs=1e-7)
    return fast


@pytest.fixture
def osqp_calls(monkeypatch):
    calls, original = [], Agent.solve
    monkeypatch.setattr(Agent, "solve", lambda agent, targets: calls.append(agent) or original(agent, targets))
    return calls


@pytest.mark.parametrize("kind", ["loose", "sag", "swell"])
@pytest.mark.parametrize("case", ["case33bw", "case69", "case85", "case141", "case533mt_hi"])
@pytest.mark.slow
def test_shared_studies(shared, case, kind):
    assert both_paths(shared / f"studies/{case}-{kind}.toml").status == "converged"


@pytest.mark.parametrize("seed", range(18))
@pytest.mark.slow
def test_random_feeders_with_line_limits(tmp_path, seed):
    feeder = RandomFeeder(100 + seed, size=8 + seed, rated=True)
    result = both_paths(feeder.study(tmp_path, partition=["inverter", "bus", [2, 5]][seed % 3]))
    if (best := feeder.optimum()) is None:
        assert result.status == "infeasible"
    else:
        assert result.status == "converged"
        assert result.losses_kw == pytest.approx(feeder.losses_kw(best), rel=1e-4)
        assert feeder.slack(np.array(set_points(result))).min() > -2e-5


@pytest.mark.parametrize(
    "overrides",
    [
        {"uncertainty.samples": 400},
        LINEAR | {"solver.partition": "bus"},
        LINEAR | {"solver.partition": []},
        LINEAR | {"links.loss": 0.2, "links.max_delay": 2},
        LINEAR | {"links.loss": 0.2, "links.on_missing": "stale"},
    ],
    ids=["ac-rounds", "by-bus", "one-agent", "waiting", "stale"],
)
def test_the_papers_study(overrides):
    assert both_paths("case33bw-paper", overrides).status == "converged"


def test_tracking():
    plan = solve(load_study("case33bw-droop", {"solver.method": "central", "uncertainty.samples": 400}))
    result = both_paths("case33bw-droop", {"control.track": plan, "network.load_scale": 1.2})
    assert result.status == "converged"
    assert set_points(result) != pytest.approx(set_points(plan), abs=1e-3)


def test_areas_with_many_inverters_fall_back_on_osqp(osqp_calls, monkeypatch):
    monkeypatch.setattr(fast_path, "MOST_PIVOTS", 4)
    units = [{"bus": bus, "rating_mva": 0.03 + 0.004 * bus, "forecast_mw": 0.02} for bus in range(2, 34)]
    tables = {"network": {"case": "case33bw", "v_min": 0.94}, "inverter": units}
    overrides = LINEAR | {"solver.partition": [2, 10, 26]}
    result = solve(load_study(tables, overrides))
    assert result.status == "converged"
    assert 0 < len(osqp_calls) < 0.2 * result.agents * result.iterations
    assert result.losses_kw == pytest.approx(result.central.losses_kw, rel=1e-4)
    both_paths(tables, overrides)


def test_osqp_alone_can_find_every_active_set(osqp_calls, monkeypatch):
    study = load_study("case33bw-paper", LINEAR)
    pivoted, before = solve(study, compare=False), len(osqp_calls)
    monkeypatch.setattr(fast_path, "MOST_PIVOTS", 0)
    result = solve(study, compare=False)
    assert before < len(osqp_calls) - before < 0.2 * result.agents * result.iterations
    assert set_points(result) == pytest.approx(set_points(pivoted), abs=1e-6)


def test_the_plain_path_calls_osqp_for_every_step(osqp_calls):
    result = solve(load_study("case33bw-paper", LINEAR | {"solver.fast_path": False}), compare=False)
    assert len(osqp_calls) == result.agents * result.iterations


@pytest.mark.parametrize("model", ["ac", "lindistflow"])
@pytest.mark.parametrize("guesses", [0, 3])
def test_a_hub_takes_the_same_steps_in_sparse_matrices(monkeypatch, model, guesses):
    study = load_study("case33bw-paper", {"solver.model": model})
    dense = solve(study, compare=False)
    monkeypatch.setattr(hub, "HUB_SIZE", 0)
    monkeypatch.setattr(hub, "MOST_ACTIVE_SETS", guesses)
    sparse = solve(study, compare=False)
    assert set_points(sparse) == pytest.approx(set_points(dense), abs=1e-4)
    assert sparse.iterations == dense.iterations or not guesses


def test_a_star_of_many_inverters(tmp_path):
    leaves = range(3, 403)
    lines = [(1, 2, 0.001 + 0.001j), *((2, bus, (0.05 + 0.0005 * bus) * (1 + 1j)) for bus in leaves)]
    case = write_case(tmp_path / "star.m", {1: 0, 2: 0} | dict.fromkeys(leaves, 0.05), lines)
    units = [{"bus": bus, "rating_mva": 0.1, "forecast_mw": 0.01} for bus in (2, *leaves)]
    result = solve(load_study({"network": {"case": case, "v_min": 0.98}, "inverter": units}))
    assert (result.status, result.agents) == ("converged", 401)
    assert any(row.limit == "v_min" for row in result.binding)
    assert abs(result.central.gap) < 1e-4
