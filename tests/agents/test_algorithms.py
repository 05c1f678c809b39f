"""The rival algorithms, and the protocol that users write their own to."""

import json

import numpy as np
import pytest

from admm_grid import Algorithm, Encoded, InputError, load_result, load_study, save_result, solve
from agents.algorithms import BUILT_IN
from agents.algorithms.runner import AlgorithmRunner
from agents.comm.tree import Tree
from agents.local.problem import LocalProblem
from agents.mpi.ranks import World
from agents.settings import ConsensusOptions

LINEAR = {"solver.model": "lindistflow"}
OPTIMAL = ["atc", "app", "dual_ascent"]


def two_agents(name, parameters, rounds):
    """The copies of two agents who want one number to be 1 and 3: costs (x − 1)² and (x − 3)². The child sets it."""
    problems = []
    for aim in (1.0, 3.0):
        problem = LocalProblem({"x": 1}, {"copy": 1})
        x, copy = problem.variables.values()
        problem.define(copy, 0.0)
        problem.add(copy, x, 1.0)
        problem.minimize(x, 1.0, aim)
        problem.bound(x, -10.0, 10.0)
        problem.shared.append(copy)
        problem.is_input[copy] = aim == 1
        problems.append(problem)
    tree, seen = Tree("ab", [-1, 0], World()), []
    agents = AlgorithmRunner(tree, problems, [np.ones(1)] * 2, ConsensusOptions(), BUILT_IN[name], parameters)
    agents.run(0.0, rounds, lambda step: seen.append([own.variables["x"][0] for own in step.agents.values()]))
    return np.array(seen)


@pytest.mark.parametrize(
    ("name", "parameters", "copies"),
    [
        # (x − a)² + x² gives a/2. Then t = 1, y = ∓1 and β = 2: 2(x − a) ∓ 1 + 8(x − 1) = 0.
        ("atc", {"alpha": 2.0, "beta": 1.0, "beta_max": 9.0}, [[0.5, 1.5], [1.1, 1.3]]),
        # (x − a)² + 2x² gives a/3. Then y = γ·(x′ − n′) = ∓2/3: 2(x − 1) − 4/3 + 4(x − 1/3) = 0, and its mirror.
        ("app", {"alpha": 1.0, "beta": 4.0, "gamma": 1.0}, [[1 / 3, 1], [7 / 9, 13 / 9]]),
        # (x − a)² + x² again. y = ∓1/2: 4x = 2a ± 1/2. Then y = ∓7/8, and the anchors move: 4x = 2a ± 7/8 + 2x′.
        (
            "dual_ascent",
            {"step_size": 0.25, "proximal": 2.0, "period": 2},
            [[0.5, 1.5], [5 / 8, 11 / 8], [33 / 32, 63 / 32]],
        ),
        # The child takes its own best, and the parent follows half way each round.
        ("enapp", {"damping": 1.0}, [[0, 3], [1.5, 3], [2.25, 3]]),
    ],
)
def test_rounds_by_hand(name, parameters, copies):
    assert two_agents(name, parameters, len(copies)) == pytest.approx(np.array(copies), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", OPTIMAL)
@pytest.mark.parametrize("name", ["case33bw-paper", "ieee13-paper"])
def test_the_bundled_optima(method, name):
    result = solve(load_study(name, {"solver.method": method}))
    assert result.status == "converged"
    assert abs(result.central.gap) < 1e-3


@pytest.mark.parametrize("method", OPTIMAL)
@pytest.mark.parametrize(
    "name", ["case33bw-paper", *(f"case{n}-{kind}" for n in ("33bw", "69") for kind in ("loose", "sag", "swell"))]
)
def test_the_independent_optima(shared, method, name):
    result = solve(load_study(shared / f"studies/{name}.toml", {"solver.method": method}), compare=False)
    assert result.status == "converged"
    expected = json.loads((shared / "reference/studies.json").read_text())[name]["losses_kw"]
    assert result.losses_kw == pytest.approx(expected, rel=1e-3)


def test_an_instance_for_each_agent_on_lossy_links_takes_the_same_steps():
    keys = LINEAR | {"solver.method": "atc", "solver.tolerance": 1e-2}
    clean, lossy = (solve(load_study("case33bw-paper", keys | more)) for more in ({}, {"links.loss": 0.2}))
    assert [row.q_mvar for row in lossy.inverters] == pytest.approx([row.q_mvar for row in clean.inverters], abs=1e-9)
    assert lossy.dropped_messages / lossy.all_messages == pytest.approx(0.2, abs=0.03)
    assert lossy.iterations > clean.iterations


@pytest.mark.parametrize(
    "keys",
    [
        {"solver.method": "enapp"},
        {"solver.method": "atc", "solver.atc.beta_max": 1e6, "solver.atc.alpha": 1.3},
        {"solver.method": "app", "links.loss": 0.3, "links.on_missing": "stale", "solver.max_iterations": 600},
    ],
)
@pytest.mark.parametrize("model", ["ac", "lindistflow"])
def test_rest_away_from_the_optimum_is_not_convergence(keys, model):
    inverters = [{"bus": bus, "rating_mva": 1.5, "forecast_mw": 0.3} for bus in (14, 30)]
    study = {"network": {"case": "case33bw", "v_min": 0.9}, "inverter": inverters}
    result = solve(load_study(study, keys | {"solver.model": model}))
    assert result.central.gap > 1e-3
    assert result.status in ("settled", "iteration_limit")
    if keys["solver.method"] == "enapp":
        assert result.status == "settled"
        assert f"{100 * result.central.gap:.3g}% above the central optimum" in result.message


@pytest.mark.parametrize("model", ["ac", "lindistflow"])
def test_a_feasible_study_whose_limits_enapp_passes_is_not_called_infeasible(shared, model):
    result = solve(load_study(shared / "studies/case33bw-sag.toml", {"solver.method": "enapp", "solver.model": model}))
    assert result.status == "settled"
    assert "passes the lower voltage limit" in result.message
    assert {row.bus for row in result.unmet} >= {row.bus for row in result.broken_after} != set()


def test_divergence_ends_the_run_at_once():
    result = solve(load_study("case33bw-paper", {"solver.method": "app", "solver.app.beta": 0.1}), compare=False)
    assert (result.status, result.iterations < 500) == ("iteration_limit", True)
    assert "[solver.app]" in result.message


class Faulty(Algorithm):
    """Agent 18 goes wrong in its third round."""

    def start(self, agent):
        self.rounds = 0

    def step(self, agent):
        self.rounds += 1
        return self.fault(agent) if (agent.name, self.rounds) == (18, 3) else agent.solve(quadratic=self.rounds)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda agent: agent.solve()[1:], r"the message has the shape \(1,\), but should have \(2,\)"),
        (lambda agent: agent.solve() * np.nan, "the message holds a NaN"),
        (lambda agent: {99: None}, r"the message is for 99, but its neighbours are \[6\]"),
        (lambda agent: Encoded(agent.solve(), 0), "`bits` should be above 0"),
        (lambda agent: agent.sum(1.0), "which must be yielded"),
        (lambda agent: agent.solve(quadratic=[[1, 2], [2, 1]]), "positive semidefinite"),
        (lambda agent: [[1], [2, 3]], "should be an array of real numbers"),
        (lambda agent: agent.solve(linear=np.nan), "needs finite"),
        (lambda agent: agent.solve(quadratic=-1), "at least 0"),
        (lambda agent: agent.solve(centre=[1, 2, 3]), "`centre` has the shape"),
        (lambda agent: 1 / 0, r"ZeroDivisionError: division by zero \(test_algorithms.py, line \d+\)"),
        (lambda agent: exit(0), "SystemExit"),
    ],
)
def test_a_fault_names_the_agent_and_the_round(fault, cause):
    own = type("Mine", (Faulty,), {"fault": staticmethod(fault)})
    with pytest.raises(InputError, match=f"^Mine, agent 18, round 3: .*{cause}"):
        solve(load_study("case33bw-paper", LINEAR | {"solver.method": "mine"}, algorithms={"mine": own}))


class Echo(Algorithm):
    message_rows = 2

    def step(self, agent):
        return [agent.solve(quadratic=1.0), np.full(agent.size, agent.name)]

    def hear(self, agent, message):
        assert [set(message[1, link]) for link in agent.links.values()] == [{name} for name in agent.links]
        assert (agent.is_input == np.where(agent.side > 0, [1, 0] * len(agent.links), [0, 1] * len(agent.links))).all()


@pytest.mark.parametrize("links", [{}, {"links.loss": 0.3, "links.max_delay": 2}])
def test_each_neighbour_gets_its_own_link_and_every_byte_counts(links):
    keys, sent = LINEAR | links | {"solver.method": "echo", "solver.max_iterations": 40}, []
    result = solve(load_study("case33bw-paper", keys, algorithms={"echo": Echo}), trace=sent.append)
    assert result.status != "converged"
    assert result.all_messages == len(sent)
    assert result.message_bytes == sum(message.payload.nbytes for message in sent if message.kind == "consensus")


@pytest.mark.parametrize(
    ("keys", "own", "cause"),
    [
        ({"solver.method": "act"}, {}, "unknown solver.method 'act'; did you mean 'atc'"),
        ({"solver.method": "mine.py:Mine"}, {}, "a study never runs code"),
        ({"simulation.controllers": ["mine.py:Mine"]}, {}, "a study never runs code"),
        ({"solver.atc.alpah": 1.1}, {}, "unknown parameter 'solver.atc.alpah'; did you mean 'alpha'"),
        ({"solver.app.alpha": -1}, {}, "solver.app is -1"),
        ({"solver.method": "echo", "solver.parameters.rate": 1}, {"echo": Echo}, "it has none"),
        ({}, {"atc": Echo}, "built-in"),
        ({}, {"echo": Echo()}, "should be a subclass of admm_grid.Algorithm"),
        ({}, {"echo": type("Bad", (Echo,), {"grid": {"rate": [1]}})}, "the grid of 'echo'"),
    ],
)
def test_bad_names_and_parameters(keys, own, cause):
    with pytest.raises(InputError, match=cause):
        load_study("case33bw-paper", keys, algorithms=own)


def test_a_folder_holds_the_name_and_not_the_code(tmp_path):
    keys = LINEAR | {"solver.method": "echo", "solver.max_iterations": 2}
    save_result(solve(load_study("case33bw-paper", keys, algorithms={"echo": Echo})), tmp_path, plots=False)
    with pytest.raises(InputError, match="'echo' is Python code"):
        solve(load_result(tmp_path).study)
    assert solve(load_result(tmp_path, algorithms={"echo": Echo}).study).iterations == 2
