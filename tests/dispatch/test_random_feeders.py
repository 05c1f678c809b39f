"""The first few of the random feeders that scripts/check-feeders solves by the thousand."""

from dataclasses import replace

import pytest
import random_feeders

from admm_grid import ConvergenceError, load_study, solve

# Seeds of the long mode: a cap swings across its forecast; Clarabel stalls, twice; margins swing; margins cycle;
# the agents' disagreement passes for curvature.
HARD = [23, 852, 1824, 1552, 484, 1479]


@pytest.mark.parametrize("seed", [*range(16), *HARD, *(pytest.param(n, marks=pytest.mark.slow) for n in range(24, 80))])
def test_every_answer_is_confirmed(seed):
    outcome, details = random_feeders.verdict(seed)
    assert outcome in ("converged", "infeasible"), details


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("lie", "found"), [("converged", "false converged"), ("infeasible", "false infeasible")])
def test_the_check_finds_a_planted_lie(monkeypatch, seed, lie, found):
    def lying(study):
        result = solve(study)
        if study.settings.solver.method == "central":
            return result
        inverters = [replace(row, q_mvar=0.9 * row.q_mvar) for row in result.inverters]
        return replace(result, status=lie, inverters=inverters)

    monkeypatch.setattr(random_feeders, "solve", lying)
    assert random_feeders.verdict(seed)[0] == found


def test_a_failing_central_comparison_does_not_cost_the_agents_their_plan(monkeypatch):
    def failing(*_):
        raise ConvergenceError("Clarabel ended with 'NumericalError'.")

    monkeypatch.setattr("admm_grid.dispatch.solver.solve_centrally", failing)
    result = solve(load_study("case33bw-paper"))
    assert (result.status, result.central) == ("converged", None)
    assert "the central comparison failed: Clarabel" in result.notes[-1]
