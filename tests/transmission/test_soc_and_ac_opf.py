"""The deterministic soc and ac models."""

from dataclasses import replace

import numpy as np
import pytest
from ac_grids import make_grid, ring, with_limits
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import admm_grid
from admm_grid.network.model import Costs
from admm_grid.powerflow.newton import admittance, branch_flows
from admm_grid.risk.settings import RiskSettings, UncertaintySettings
from admm_grid.transmission.grid import GridProblem, NoPlanError
from admm_grid.transmission.margins.loop import solve
from admm_grid.transmission.settings import TransmissionSettings

INF = np.inf
MODELS = ["ac", "relaxed", "linearised", "recovered"]
WIND = [{"bus": bus, "forecast_mw": mw, "min_power_factor": 0.95} for bus, mw in ((5, 300.0), (64, 600.0))]


def table(model):
    return {"model": "ac"} if model == "ac" else {"model": "soc", "margins": {"stage": model}}


def optimum(grid, model):
    return solve(
        GridProblem(grid, TransmissionSettings(**table(model)), RiskSettings(method="none"), UncertaintySettings())
    )


def case_cost(path, own, wind=()):
    study = {"network": {"case": str(path)}, "transmission": own, "wind": list(wind), "risk": {"method": "none"}}
    return admm_grid.solve(admm_grid.load_study(study)).cost


def with_costs(grid, polynomial, outputs=(), slopes=(), offsets=()):
    costs = Costs(np.array(polynomial, dtype=float), np.array(outputs, dtype=int), np.array(slopes), np.array(offsets))
    return replace(grid, operating=replace(grid.operating, costs=costs))


def awkward_grid():
    """The ring, with a shunt, a reversed parallel transformer, reactive costs, and a rating and an angle that bind."""
    grid = ring()
    old, buses = grid.network.branches, replace(grid.network.buses, shunt=np.array([0, 0.02 + 0.1j, 0, -0.05j, 0]))
    more = {
        "start": 1,
        "end": 0,
        "impedance": 0.02 + 0.3j,
        "charging": 0.01j,
        "tap": 1.02 * np.exp(-0.02j),
        "rating": INF,
    }
    branches = replace(old, **{key: np.r_[getattr(old, key), value] for key, value in more.items()})
    operating = replace(grid.operating, angle_min=np.full(7, -INF), angle_max=np.array([0.05, *[INF] * 6]))
    grid = replace(grid, network=replace(grid.network, buses=buses, branches=branches), operating=operating)
    grid = with_limits(grid, rating=[INF, INF, INF, INF, 0.45, 2, INF], q_max=[INF, 1, 2, 0.5, 0])
    return with_costs(grid, [[3, 10, 1], [0, 11, 2], [0, 20, 1], [0, 19, 3], [0, 22, 1], *[[0, 0, 0.5]] * 5])


def slsqp(grid):
    """The same optimum from the admittance matrix and another solver."""
    network, limits, y_bus = grid.network, grid.operating, admittance(grid.network)

    def parts(x):
        return x[:5] * np.exp(1j * x[5:10]), x[10:15] + 1j * x[15:20], x[20:]

    def balance(x):
        voltage, power, wind = parts(x)
        mismatch = voltage * np.conj(y_bus @ voltage) + grid.net_load
        np.add.at(mismatch, network.generators.bus, -power)
        np.add.at(mismatch, grid.wind.bus, -1j * wind * grid.wind.forecast)
        return np.r_[mismatch.real, mismatch.imag, x[5]]

    def room(x):
        free = np.minimum(network.branches.rating, 99) - np.abs(branch_flows(network, parts(x)[0]))
        return np.r_[free.ravel(), limits.angle_max[0] - x[5] + x[6]]

    low = np.r_[[0.9] * 5, [-1] * 5, limits.p_min, limits.q_min, -1, -1]
    high = np.r_[[1.1] * 5, [1] * 5, limits.p_max, limits.q_max, 1, 1]
    return minimize(
        lambda x: (limits.costs.polynomial * x[10:20, None] ** np.arange(3)).sum(),
        np.r_[np.ones(5), np.zeros(17)],
        method="SLSQP",
        bounds=list(zip(low, high, strict=True)),
        constraints=[{"type": "eq", "fun": balance}, {"type": "ineq", "fun": room}],
        options={"ftol": 1e-10, "maxiter": 300},
    )


def test_the_models_agree_with_another_solver_on_a_grid_with_every_feature(capfd):
    grid = awkward_grid()
    expected, plans = slsqp(grid), {model: optimum(grid, model) for model in MODELS}
    assert expected.x[5] - expected.x[6] == pytest.approx(0.05)
    for model in ("ac", "recovered"):
        plan = plans[model]
        assert plan.cost == pytest.approx(expected.fun, rel=1e-5)
        assert_allclose(plan.voltage, expected.x[:5] * np.exp(1j * expected.x[5:10]), atol=5e-4)
        assert np.abs(branch_flows(grid.network, plan.voltage))[:, 4].max() == pytest.approx(0.45, abs=1e-4)
    assert plans["relaxed"].cost < plans["linearised"].cost < expected.fun * (1 + 1e-6)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("model", MODELS)
def test_piecewise_costs_load_the_cheapest_segments(model):
    # Without losses, 1.5 pu takes the first unit's 1 pu at 10 and then 0.5 pu of the second's at 20, not more at 30.
    grid = make_grid([0, 1.5], [(0, 1, 0.05j, 1)], [(0, 0, INF, -INF, INF), (1, 0, 2, -1, 1)])
    plan = optimum(with_costs(grid, [[0, 0], [0, 20], [0, 0], [0, 0]], [0, 0], [10.0, 30.0], [0.0, -20.0]), model)
    assert (plan.cost, *plan.p) == pytest.approx((20, 1, 0.5), abs=1e-5)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("ends", "shift"), [((0, 1), 0.04), ((1, 0), -0.04)])
def test_an_angle_limit_counts_the_phase_shift(model, ends, shift):
    grid = make_grid([0, 2], [(*ends, 0.1j, np.exp(1j * shift))], [(0, 0, 3, -3, 3), (1, 0, 3, -3, 3)])
    plan = optimum(with_limits(grid, angle_min=-0.1, angle_max=0.1), model)
    assert plan.p[0] == pytest.approx(1.1**2 * np.sin(0.1 - 0.04) / 0.1, abs=1e-5)


def test_the_relaxation_is_exact_on_a_radial_network():
    lines = [(0, 1, 0.02 + 0.05j, 0.97), (2, 1, 0.03 + 0.04j, 1), (1, 3, 1e-6j, 1)]
    grid = make_grid([0, 0.3 + 0.1j, 0.5 + 0.2j, 0.2], lines, [(0, 0, 3, -3, 3)])
    relaxed, exact = optimum(grid, "relaxed"), optimum(grid, "ac")
    assert relaxed.cost == pytest.approx(exact.cost, rel=1e-6)
    assert_allclose(relaxed.voltage, exact.voltage, atol=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_too_little_generation_is_infeasible(model):
    with pytest.raises(NoPlanError, match="No dispatch meets the load") as caught:
        optimum(with_limits(ring(), p_max=0.4), model)
    assert caught.value.status == "infeasible"
    assert "local" not in str(caught.value)


def test_a_surplus_that_only_the_relaxation_can_burn_is_never_recovered():
    grid = make_grid([0, 0.5], [(0, 1, 0.05 + 0.05j, 1)], [(0, 0.7, 3, -3, 3)])
    assert optimum(grid, "relaxed").details["cone_slack_mva"] > 10
    for model in ("ac", "recovered"):
        with pytest.raises(NoPlanError):
            optimum(grid, model)


@pytest.mark.parametrize(("case", "ac", "gap"), [(14, 2178.1, 0.11), (57, 37589, 0.16), (118, 97214, 0.91)])
def test_pglib_baselines(shared, case, ac, gap):
    path = shared / f"cases/pglib/pglib_opf_case{case}_ieee.m"
    exact, relaxed = (case_cost(path, {"model": model}) for model in ("ac", "soc"))
    assert exact == pytest.approx(ac, rel=2e-5)
    assert 100 * (1 - relaxed / exact) == pytest.approx(gap, abs=0.01)


@pytest.mark.parametrize(
    ("case", "scale", "costs"),
    [
        ("iit/case118_iit", 0.7, (37697.87, 37487.23, 37693.42)),
        ("pglib/pglib_opf_case118_ieee", 0.8, (74531.87, 72989.88, 74521.53)),
    ],
)
def test_the_costs_of_an_independent_implementation(shared, case, scale, costs):
    found = [
        case_cost(shared / f"cases/{case}.m", table(model) | {"rating_scale": scale}, WIND) for model in MODELS[:3]
    ]
    assert found == pytest.approx(costs, rel=1e-4)
