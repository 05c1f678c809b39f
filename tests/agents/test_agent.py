import numpy as np
import pytest
from scipy.optimize import minimize

from agents.errors import LocalSolveError
from agents.local import projection
from agents.local.agent import Agent
from agents.local.problem import AffineProblem


def agent_with(rows, lower, upper, aim, inverse_weight=0.0):
    problem = AffineProblem({"x": len(aim)}, {"limits": len(rows)})
    problem.express(problem.variables["limits"], np.column_stack([rows, np.zeros(len(rows))]))
    problem.bound(problem.variables["limits"], lower, upper, inverse_weight)
    problem.minimize(problem.variables["x"], 1.0, aim)
    agent = Agent(problem)
    agent.penalize(np.zeros(0))
    return agent


@pytest.mark.parametrize("seed", range(10))
def test_a_stalled_step_is_finished_exactly(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    limits = rng.normal(size=(9, 4)), np.r_[-rng.random(8), -np.inf], rng.random(9), 3 * rng.normal(size=4)
    by_osqp = agent_with(*limits).solve(np.zeros(0))
    monkeypatch.setitem(projection.OSQP_SETTINGS, "max_iter", 1)
    for found, expected in zip(agent_with(*limits).solve(np.zeros(0)), by_osqp, strict=True):
        assert found == pytest.approx(expected, abs=1e-7)


def test_limits_that_contradict_each_other():
    with pytest.raises(LocalSolveError, match="cannot be met"):
        agent_with(np.ones((2, 2)), np.array([1.0, -1.0]), np.array([2.0, 0.0]), np.zeros(2)).solve(np.zeros(0))


@pytest.mark.parametrize("inverse_weight", [0.0, 1e-3])
@pytest.mark.parametrize("seed", range(4))
def test_hundreds_of_limits_against_another_optimiser(seed, inverse_weight):
    rng = np.random.default_rng(seed)
    rows, upper, aim = rng.normal(size=(400, 5)), rng.random(400) - 0.5 * bool(inverse_weight), 3 * rng.normal(size=5)

    def cost(x):
        return ((x - aim) ** 2).sum() + (
            inverse_weight and (np.maximum(rows @ x - upper, 0) ** 2).sum() / (2 * inverse_weight)
        )

    hard = () if inverse_weight else {"type": "ineq", "fun": lambda x: upper - rows @ x}
    best = minimize(lambda x: cost(x) / cost(0 * aim), 0 * aim, method="SLSQP", constraints=hard, tol=1e-14)
    assert agent_with(rows, -np.inf, upper, aim, inverse_weight).solve(np.zeros(0))[0] == pytest.approx(
        best.x, abs=1e-5
    )
