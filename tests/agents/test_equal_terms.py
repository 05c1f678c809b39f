"""What users' algorithms get of ours: sums, passes, matrix terms and curvature."""

import numpy as np
import pytest
from dispatch.unbalanced import ieee13
from own_algorithms import run

from admm_grid import (
    Algorithm,
    InputError,
)


@pytest.mark.parametrize("links", [{}, {"links.loss": 0.3}, {"links.loss": 0.3, "links.on_missing": "stale"}])
def test_sums_maxima_and_passes_are_right_and_counted(links):
    class Census(Algorithm):
        def step(self, agent):
            total = yield agent.sum(np.array([agent.name, 1], dtype=np.int16))
            below = yield agent.pass_up(lambda heard: 1.0 + sum(heard.values()))
            depth = yield agent.pass_down(lambda above: 1.0 + (above or 0.0))
            found = {"sum": total[0], "largest": (yield agent.maximum(agent.name)), "below": below, "depth": depth or 0}
            for name, value in found.items():
                agent.record(name, value)

    sent = []
    result = run(Census, links | {"solver.iterations": 1}, trace=sent.append)
    assert {row.name: row.value for row in result.records if row.agent == 6} == {
        "sum": 107,
        "largest": 32,
        "below": 3,
        "depth": 2,
    }
    sums = [each.size_bytes for each in sent if each.kind == "sum"]
    assert (set(sums), len(sums) > 12) == ({4}, bool(links))
    assert result.algorithm_bytes == sum(
        each.size_bytes for each in sent if each.iteration or each.kind in ("penalty", "impedance")
    )


def test_agents_that_ask_for_different_things_are_told():
    class Split(Algorithm):
        def step(self, agent):
            if agent.name == 18:
                yield agent.sum(1.0)

    with pytest.raises(InputError, match="must yield the same requests, but they ask for nothing more and sum"):
        run(Split)


@pytest.mark.parametrize("study", ["case33bw-paper", ieee13()])
def test_a_matrix_term_and_the_curvature_agree_with_differences(study):
    errors = []

    class Probe(Algorithm):
        def step(self, agent):
            rho, size = 5 * agent.scale, agent.size
            root = agent.rng.normal(size=(size, size)) * np.sqrt(rho)
            matrix, linear = np.diag(rho) + root.T @ root, 1e-7 * rho * agent.rng.normal(size=size)
            errors.append(np.abs(agent.solve(quadratic=np.diag(rho)) - agent.solve(quadratic=rho)).max())
            moved = agent.solve(linear, matrix) - agent.solve(0, matrix)
            expected = -np.linalg.solve(agent.curvature(1e7) + matrix, linear)
            errors.append(1e-3 * np.abs(moved - expected).max() / 1e-7)

    run(Probe, {"solver.iterations": 1}, study)
    assert max(errors) < 1e-5
