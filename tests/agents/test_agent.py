import numpy as np
import pytest

from agents import agent as module
from agents.agent import Agent, LocalSolveError
from agents.problem import AffineProblem


def agent_with(rows, lower, upper, aim):
    problem = AffineProblem({"x": len(aim)}, {"limits": len(rows)})
    problem.express(problem.variables["limits"], np.column_stack([rows, np.zeros(len(rows))]))
    problem.bound(problem.variables["limits"], lower, upper)
    problem.minimize(problem.variables["x"], 1.0, aim)
    agent = Agent(problem)
    agent.penalize(np.zeros(0))
    return agent


@pytest.mark.parametrize("seed", range(10))
def test_a_stalled_step_is_finished_exactly(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    limits = rng.normal(size=(9, 4)), np.r_[-rng.random(8), -np.inf], rng.random(9), 3 * rng.normal(size=4)
    by_osqp = agent_with(*limits).solve(np.zeros(0))
    monkeypatch.setitem(module.OSQP_SETTINGS, "max_iter", 1)
    for found, expected in zip(agent_with(*limits).solve(np.zeros(0)), by_osqp, strict=True):
        assert found == pytest.approx(expected, abs=1e-7)


def test_limits_that_contradict_each_other():
    with pytest.raises(LocalSolveError, match="cannot be met"):
        agent_with(np.ones((2, 2)), np.array([1.0, -1.0]), np.array([2.0, 0.0]), np.zeros(2)).solve(np.zeros(0))
