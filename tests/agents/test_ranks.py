"""Real MPI jobs against the same study in one process."""

import json

import pytest
from launch import admm_grid, python


def run(folder, study, ranks, *settings):
    out = folder / f"ranks-{ranks}"
    overrides = [word for setting in settings for word in ("--set", setting)]
    job = admm_grid("solve", study, "--out", out, "--no-plots", *overrides, ranks=ranks)
    assert job.returncode == 0, job.stderr
    return json.loads((out / "result.json").read_text())


def assert_same(result, alone):
    assert result["iterations"] == alone["iterations"]
    assert [row["q_mvar"] for row in result["inverters"]] == pytest.approx(
        [row["q_mvar"] for row in alone["inverters"]], abs=1e-9, rel=0
    )


@pytest.mark.slow
def test_any_number_of_ranks_gives_the_same_run(tmp_path):
    for model, counts in {"ac": [2], "lindistflow": [7]}.items():
        alone = run(tmp_path, "case33bw-paper", None, f"solver.model={model}", "uncertainty.samples=500")
        for ranks in counts:
            result = run(tmp_path, "case33bw-paper", ranks, f"solver.model={model}", "uncertainty.samples=500")
            assert result["ranks"] == ranks
            assert_same(result, alone)


@pytest.mark.slow
def test_one_agent_per_rank_on_the_feeder_split_by_bus(tmp_path):
    by_bus = "solver.model=lindistflow", "solver.partition=bus"
    result = run(tmp_path, "case33bw-paper", 33, *by_bus)
    assert (result["agents"], result["ranks"]) == (33, 33)
    assert result["losses_kw"] == pytest.approx(result["central"]["losses_kw"], rel=1e-4)
    assert_same(result, run(tmp_path, "case33bw-paper", None, *by_bus))


BAD_LINKS = """
import json
from admm_grid import load_study, solve
from agents.world import current_world

faults = {"solver.model": "lindistflow", "solver.partition": [2, 6, 26], "links.loss": 0.2, "links.max_delay": 2}
away = {"links.silent": [{"agent": 6, "start": 10, "end": 30}]}
cut = {"links.down": [{"between": [6, 26], "start": 10}], "solver.max_iterations": 60}
runs = []
for mode in ("wait", "stale"):
    for outage in (away, cut):
        result = solve(load_study("case33bw-paper", faults | outage | {"links.on_missing": mode}), compare=False)
        names = "status", "message", "iterations", "messages", "message_bytes", "dropped_messages"
        runs.append({name: getattr(result, name) for name in names} | {"inverters": list(map(vars, result.inverters))})
if current_world().rank == 0:
    print(json.dumps(runs))
"""


@pytest.mark.slow
def test_bad_links_give_the_same_run_on_shared_and_spare_ranks():
    jobs = [python("-c", BAD_LINKS, ranks=ranks, env={"OPENBLAS_NUM_THREADS": "1"}) for ranks in (None, 2, 4)]
    assert [job.returncode for job in jobs] == [0, 0, 0], [job.stderr for job in jobs]
    alone, *spread = (json.loads(job.stdout) for job in jobs)
    assert [result["status"] for result in alone] == ["converged", "iteration_limit"] * 2
    for results in spread:
        for result, expected in zip(results, alone, strict=True):
            assert_same(result, expected)
            assert result | {"inverters": None} == expected | {"inverters": None}


BUFFERS = """
import json
from admm_grid import load_study, solve
from agents.world import current_world


class Spy:
    def __init__(self, comm):
        self.comm, self.sent = comm, []

    def __getattr__(self, name):
        def call(*arguments, **options):
            if name == "Isend":
                self.sent.append(arguments[1])
            return getattr(self.comm, name)(*arguments, **options)

        return call


world, rounds, hosted = current_world(), [], set()
spy = world._comm = Spy(world._comm)


def note(iteration):
    hosted.update(iteration.agents)
    rounds.append(sorted(spy.sent))
    spy.sent.clear()


settings = {"solver.model": "lindistflow", "solver.partition": "bus", "solver.max_iterations": 20, "links.loss": 0.1}
result = solve(load_study("case33bw-paper", settings), on_iteration=note, compare=False)
ranks = world.gather([list(hosted), rounds[1:]])
if world.rank == 0:
    print(json.dumps([ranks, [(bus.bus, bus.parent) for bus in result.buses[1:]]]))
"""


@pytest.mark.slow
def test_one_buffer_goes_to_each_neighbouring_rank_in_each_iteration():
    job = python("-c", BUFFERS, ranks=3)
    assert job.returncode == 0, job.stderr
    ranks, lines = json.loads(job.stdout)
    rank_of = {agent: rank for rank, (agents, _) in enumerate(ranks) for agent in agents}
    joined = [{rank_of[bus] for bus in line} for line in lines]
    for rank, (_, rounds) in enumerate(ranks):
        neighbours = sorted({other for pair in joined if rank in pair for other in pair} - {rank})
        assert neighbours
        assert rounds == [neighbours] * 19


@pytest.mark.slow
def test_a_large_feeder_on_three_ranks(tmp_path, shared):
    study = shared / "studies/case533mt_hi-swell.toml"
    assert_same(run(tmp_path, study, 3), run(tmp_path, study, None))


EVERY_MODE = """
import json, sys
from admm_grid import load_study, solve, validate

few = {"uncertainty.samples": 400, "uncertainty.pv_sigma": 0.03, "solver.partition": [6, 26], "solver.tolerance": 1e-4}
methods = ["none", "gaussian", "moment", "quantile", "tuned", "scenario", "joint"]
results = [solve(load_study("case33bw-paper", few | {"risk.method": name}), compare=False) for name in methods]
results.append(solve(load_study("case33bw-droop", few), compare=False))
moved = {"control.track": results[-1], "network.load_scale": 1.2}
results.append(solve(load_study("case33bw-droop", few | moved), compare=False))
results.append(solve(load_study("case33bw-paper", few | {"inverter.policy": "volt_var", "network.v_max": 1.3})))
runs = [
    {
        "status": result.status,
        "iterations": result.iterations,
        "inverters": [vars(row) for row in result.inverters],
        "joint_rate": validate(result, 1500).joint_rate,
    }
    for result in results
]
if results[0].ranks == 1 or sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0:
    print(json.dumps(runs))
"""


@pytest.mark.slow
def test_every_risk_method_and_tracking_agree_even_with_a_spare_rank():
    jobs = [python("-c", EVERY_MODE, ranks=ranks, env={"OPENBLAS_NUM_THREADS": "1"}) for ranks in (None, 3)]
    assert [job.returncode for job in jobs] == [0, 0], [job.stderr for job in jobs]
    for alone, result in zip(*(json.loads(job.stdout) for job in jobs), strict=True):
        assert (result["status"], result["joint_rate"]) == ("converged", alone["joint_rate"])
        assert_same(result, alone)


BLIND = """
import json
import numpy as np
from admm_grid import load_study
from admm_grid.runs.dispatcher import Dispatcher
from agents.world import current_world

world, found = current_world(), []
for name, keys in json.loads(%r):
    study = load_study(name, keys)
    expected = Dispatcher(study, world).dispatch(study)
    dispatcher = Dispatcher(study, world)
    hosted = study.per_unit.host(dispatcher.tree, study.area_tree)
    # The history is told nonsense, and no other collective exists.
    world.stack, world.gather, world.from_root = lambda values: np.full((1, len(values)), np.nan), None, None
    own = dispatcher._by_agents(study, hosted, None)
    del world.stack, world.gather, world.from_root
    found.append([own.status, world.gather(np.array_equal(own.q, expected.q[hosted.inverters.number]))])
if world.rank == 0:
    print(json.dumps(found))
"""


@pytest.mark.slow
def test_the_agents_need_no_collective_call():
    few = {"uncertainty.samples": 300}
    studies = [
        ("case33bw-paper", {"links.loss": 0.2}),
        ("case33bw-paper", few | {"solver.model": "lindistflow", "risk.method": "tuned"}),
        ("case33bw-droop", few),
        ("ieee13-paper", few | {"network.regulators": "auto"}),
    ]
    job = python("-c", BLIND % json.dumps(studies), ranks=2)
    assert job.returncode == 0, job.stderr
    assert json.loads(job.stdout) == [["converged", [True, True]]] * len(studies)
