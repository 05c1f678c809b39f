"""The chance-constrained soc and ac models."""

import csv
from dataclasses import replace
from itertools import cycle, product
from pathlib import Path

import numpy as np
import pytest
from ac_grids import ring, with_limits
from launch import python
from numpy.testing import assert_allclose
from scipy.stats import norm

import admm_grid
from admm_grid.powerflow.newton import branch_flows
from admm_grid.risk.settings import RiskSettings, UncertaintySettings
from admm_grid.transmission.ac import AcOpf
from admm_grid.transmission.ac_response import AcResponse
from admm_grid.transmission.grid import GridProblem, NoPlanError
from admm_grid.transmission.margins.iteration import MarginLoop
from admm_grid.transmission.margins.limits import Margins
from admm_grid.transmission.margins.loop import solve
from admm_grid.transmission.margins.spread import ErrorResponse
from admm_grid.transmission.sensitivities import sensitivities, soc_sensitivities
from admm_grid.transmission.settings import MarginSettings, TransmissionSettings
from admm_grid.transmission.soc import SocOpf

INF, SIGMA = np.inf, np.array([0.1, 0.04, 0.05])
GRID = with_limits(ring(), rating=[0.9, INF, INF, 3, INF, INF], q_max=[3, 1, 0.3, 0.1, 0])
GRID = replace(GRID, errors=replace(GRID.errors, factor=np.diag(SIGMA)))
SHARES = GRID.fixed_participation("capacity")


def problem(model, method="gaussian", grid=GRID, epsilon=0.05, **keys):
    settings = TransmissionSettings(model=model, **keys)
    return GridProblem(grid, settings, RiskSettings(method=method, epsilon=epsilon), UncertaintySettings())


def rates(plan):
    errors = SIGMA[:, None] * np.random.default_rng(7).standard_normal((3, 20_000))
    return {kind: mask.mean(axis=1).max() for kind, mask in AcResponse(GRID, plan)(errors).broken.items()}


def test_the_soc_sensitivities_match_finite_differences_of_the_ac_power_flow():
    model = SocOpf(GRID, SHARES, angles=True)
    model.closes_cones = True
    plan = model.solve(Margins.none(GRID))
    found, response = soc_sensitivities(GRID, plan, model.lifted, model.state), AcResponse(GRID, plan)

    def quantities(step):
        p, q, voltage = response.flows(step * np.eye(3))
        return np.vstack([p, q, np.abs(voltage), *branch_flows(GRID.network, voltage)])

    slopes = np.vstack([found.p, found.q, found.v, found.flow_start, found.flow_end])
    assert_allclose(slopes, (quantities(1e-3) - quantities(-1e-3)) / 2e-3, atol=1e-5)


@pytest.mark.parametrize("model", ["soc", "ac"])
def test_binding_limits_break_as_often_as_promised(model):
    plan = solve(problem(model))
    found = rates(plan)
    assert [found[kind] for kind in ("p_min", "line")] == pytest.approx([0.05, 0.05], abs=0.006)
    assert max(found.values()) < 0.055
    assert plan.details["critical_lines"] == 1
    assert plan.steps[-1].change <= 1e-5
    assert plan.cost > solve(problem("ac", "none")).cost


@pytest.mark.parametrize(
    ("method", "keys", "factor"),
    [
        ("gaussian", {}, norm.ppf(0.9)),
        ("gaussian", {"generator_epsilon": 0.01, "participation": "equal"}, norm.ppf(0.99)),
        ("moment", {}, 3.0),
    ],
)
def test_a_generators_margin_is_its_share_of_the_total_error(method, keys, factor):
    grid = with_limits(GRID, q_max=[3, 1, 2, 1, 0])
    plan = solve(problem("ac", method, grid, 0.1, margins={"correct": False}, **keys))
    shares = np.full(3, 0.2) if keys else np.array([2, 1, 1]) / 8
    assert_allclose(plan.margins["p"][2:], factor * shares * np.linalg.norm(SIGMA))
    assert (plan.p >= plan.margins["p"] - 1e-7).all()


def test_a_lower_beta_costs_more_and_breaks_the_line_less():
    plans = [solve(problem("soc", margins={"beta": beta, "correct": False})) for beta in (0.2, 0.6, "none")]
    assert plans[0].cost > plans[1].cost > plans[2].cost
    # The line carries mostly active power, which may pass its share of the rating with a chance of βε.
    assert [rates(plan)["line"] for plan in plans] == pytest.approx([0.01, 0.03, 0.05], abs=0.006)


def test_screening_finds_the_lines_that_some_vertex_overloads():
    plan = AcOpf(GRID, SHARES).solve(Margins.none(GRID))
    slopes, flows = sensitivities(GRID, plan), np.array(branch_flows(GRID.network, plan.voltage))
    vertices = norm.ppf(0.975) * SIGMA[:, None] * np.array(list(product((-1, 1), repeat=3))).T
    moved = flows[..., None] + np.array([slopes.flow_start, slopes.flow_end]) @ vertices
    worst = np.hypot(np.abs(moved.real).max(axis=-1), np.abs(moved.imag).max(axis=-1)).max(axis=0)
    grid = with_limits(GRID, rating=worst * np.array([0.999, 1.001] * 3))
    assert ErrorResponse(problem("ac", grid=grid), slopes, flows).overloaded().any(axis=0).tolist() == [True, False] * 3


@pytest.mark.parametrize("model", ["soc", "ac"])
def test_margins_that_leave_no_range_name_the_place(model):
    with pytest.raises(NoPlanError, match="no range of reactive power at bus 3") as caught:
        solve(problem(model, grid=with_limits(GRID, q_min=[-3, -1, 0, 0, 0], q_max=[3, 1, 1e-3, 1e-3, 0])))
    assert caught.value.status == "infeasible"
    assert len(caught.value.steps) == 1


def test_two_optima_that_take_turns_are_reported_as_a_cycle():
    first = AcOpf(GRID, SHARES).solve(Margins.none(GRID))
    plans = cycle([first, replace(first, wind_q_per_p=-first.wind_q_per_p)])

    class Alternating:
        flows = np.array(branch_flows(GRID.network, first.voltage))

        def solve(self, margins):
            return next(plans)

    with pytest.raises(NoPlanError, match="cycle") as caught:
        MarginLoop(problem("ac"), Alternating(), np.nan).settle()
    assert caught.value.status == "iteration_limit"


def test_bad_settings_are_refused():
    for beta in (0, 1.0, True, "best", float("nan")):
        with pytest.raises(ValueError, match="beta should be 'search', 'none' or a number"):
            MarginSettings(beta=beta)


@pytest.mark.slow
def test_the_papers_case_keeps_its_promise(shared):
    study = {
        "network": {"case": str(shared / "cases/iit/case118_iit.m")},
        "transmission": {"model": "soc", "rating_scale": 0.7},
        "wind": [{"bus": bus, "forecast_mw": mw, "min_power_factor": 0.95} for bus, mw in ((5, 300.0), (64, 600.0))],
    }
    result = admm_grid.solve(admm_grid.load_study(study))
    assert 0.045 < admm_grid.validate(result, 10_000).worst_rate <= 0.055
    in_ac = admm_grid.solve(admm_grid.load_study(study, {"transmission.model": "ac"}))
    assert 0.045 < admm_grid.validate(in_ac, 10_000).worst_rate <= 0.055
    assert result.cost == pytest.approx(in_ac.cost, rel=2e-4)
    assert result.details["critical_lines"] == 2
    slack = admm_grid.solve(admm_grid.load_study(study, {"transmission.margins.close_cones": False}))
    assert slack.cost == pytest.approx(38_311.12, rel=1e-3)
    assert result.cost + 30 < slack.cost < slack.details["soc_cost"]
    assert 0 < slack.details["beta_8_30"] < 1
    as_published = {"transmission.margins.close_cones": False, "transmission.margins.correct": False}
    low, high = (
        admm_grid.solve(admm_grid.load_study(study, as_published | {"transmission.margins.beta": beta}))
        for beta in (0.1, 0.9)
    )
    assert admm_grid.validate(low, 2000).joint_rate < admm_grid.validate(high, 2000).joint_rate - 0.04


@pytest.mark.slow
def test_the_experiment_prints_the_papers_values_beside_its_own(shared, tmp_path):
    arguments = "--quick", "--cases", shared / "cases", "--out", tmp_path
    job = python("-m", "experiments.soc_opf", *arguments, cwd=Path(__file__).parents[2])
    assert (job.returncode, job.stderr) == (0, "")
    assert "(38,318.35)" in job.stdout
    rows = {row["run"]: row for row in csv.DictReader((tmp_path / "soc_opf.csv").read_text("utf-8").splitlines())}
    assert float(rows["CC-AC-OPF"]["line"]) < 10 < 40 < float(rows["AC-OPF"]["line"])


def test_a_line_keeps_its_own_beta():
    def plan(**keys):
        return solve(replace(problem("soc", margins=MarginSettings(correct=False, beta=keys.pop("beta"))), **keys))

    assert plan(beta="search", line_beta={0: 0.1}).cost == pytest.approx(plan(beta=0.1).cost, rel=1e-6)
    assert plan(beta=0.9, line_beta={0: 0.1}).cost > 1.001 * plan(beta=0.9).cost
