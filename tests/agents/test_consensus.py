import subprocess
import sys
from collections import defaultdict

import numpy as np
import pytest
from feeders import RandomFeeder

from admm_grid import load_study, solve
from agents.admm.consensus import Consensus
from agents.comm.tree import Tree
from agents.local.problem import LocalProblem
from agents.mpi.ranks import World
from agents.settings import NO_ACCELERATIONS, ConsensusOptions


def options(penalty):
    return ConsensusOptions(penalty, NO_ACCELERATIONS) if penalty else ConsensusOptions()


PAPER_LINKS = {frozenset(pair) for pair in [(2, 3), (2, 21), (3, 6), (3, 25), (6, 18), (6, 32)]}


def haggler(wish, links, most=np.inf):
    """An agent that wants a common number to be `wish`."""
    problem = LocalProblem({"x": 1}, {"copies": links})
    x, copies = problem.variables.values()
    problem.define(copies, 0.0)
    problem.add(copies, x.repeat(links), 1.0)
    problem.minimize(x, 1.0, wish)
    problem.bound(x, -10.0, most)
    problem.shared = list(copies[:, None])
    return problem


@pytest.mark.parametrize(("most", "expected"), [(np.inf, 3.0), (2.0, 2.0)])
@pytest.mark.parametrize("penalty", [None, 2.0])
def test_a_chain_agrees_on_the_mean_of_its_wishes(most, expected, penalty):
    problems = [haggler(1.0, 1), haggler(2.0, 2), haggler(6.0, 1, most)]
    agents = Consensus(Tree("abc", [-1, 0, 1], World()), problems, [np.ones(1)] * 3, options(penalty))
    assert agents.run(1e-8, 1000, lambda _: None)
    assert [agents.solution(agent)["x"][0] for agent in range(3)] == pytest.approx([expected] * 3, abs=1e-6)


def test_a_fixed_penalty_gives_the_textbook_iterates():
    wish, rho, seen = np.array([1.0, 5.0]), 3.0, []
    agents = Consensus(Tree("ab", [-1, 0], World()), [haggler(w, 1) for w in wish], [np.ones(1)] * 2, options(rho))
    agents.run(0.0, 8, lambda iteration: seen.append(iteration.agents["a"]))
    z, dual = 0.0, np.zeros(2)
    for state in seen:
        x = (2 * wish + rho * z - dual) / (2 + rho)
        z = x.mean()
        dual += rho * (x - z)
        found = [state.copies["b"][0], state.globals["b"][0], state.duals["b"][0], state.penalties["b"][0]]
        assert found == pytest.approx([x[0], z, dual[0], rho], abs=1e-8)
    assert len(seen) == 8


def test_messages_pass_only_between_neighbours():
    links = defaultdict(set)
    result = solve(load_study("case33bw-paper"), trace=lambda m: links[m.kind].add(frozenset((m.sender, m.receiver))))
    assert result.status == "converged"
    assert len(links) > 3
    assert all(used == PAPER_LINKS for used in links.values())


def test_news_of_a_far_area_travels_one_link_per_iteration(tmp_path):
    """Only messages couple the agents: a change in one area's reactive load cannot outrun them."""

    def iterates(extra_load):
        feeder = RandomFeeder(3, size=8)
        feeder.parent, feeder.v_min, feeder.v_max = np.arange(-1, 7), 0.5, 1.5
        feeder.pv = np.arange(len(feeder.pv))
        feeder.load[-1] += extra_load
        seen = []
        study = load_study(feeder.study(tmp_path, partition=[2, 4, 6, 8], penalty=1.0, max_iterations=4))
        solve(study, on_iteration=lambda iteration: seen.append(iteration.agents[2].copies[4]))
        return np.array(seen)

    # Reversing the load keeps its size, and with it the per-unit base that all agents share.
    reversed_load = -2j * RandomFeeder(3, size=8).load[-1].imag
    assert reversed_load != 0
    difference = np.abs(iterates(0) - iterates(reversed_load)).max(axis=1)
    assert (difference[:3] == 0).all()
    assert difference[3] > 0


def test_the_iteration_limit_keeps_the_history():
    result = solve(load_study("case33bw-paper", {"solver.max_iterations": 7}))
    assert (result.status, result.iterations) == ("iteration_limit", 7)
    assert [row.iteration for row in result.history] == list(range(1, 8))


def test_a_huge_fixed_penalty_is_not_mistaken_for_convergence():
    result = solve(load_study("case33bw-paper", {"solver.penalty": 1e8, "solver.max_iterations": 400}))
    assert result.status == "iteration_limit"


def test_one_process_never_loads_mpi():
    code = "import sys, admm_grid as a; a.solve(a.load_study('case33bw-paper', {'uncertainty.samples': 100})); "
    code += "sys.exit('mpi4py' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=120, check=False).returncode == 0
