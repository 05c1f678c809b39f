"""Lost and late messages, and outages, against the central optimum and the run on perfect links."""

import json
from collections import defaultdict
from itertools import groupby

import numpy as np
import pytest

from admm_grid import load_study, solve
from agents.comm.channel import Channel
from agents.comm.exchange import Exchange
from agents.comm.faults import Faults, Outage
from agents.comm.tree import Tree
from agents.mpi.ranks import World

both_modes = pytest.mark.parametrize("mode", ["wait", "stale"])
POOR = {"loss": 0.2, "max_delay": 3}
FAULTS = {
    "loss": {"loss": 0.3},
    "delay": {"max_delay": 4},
    "down": {"down": [{"between": [6, 3], "start": 10, "end": 150}]},
    "silent": {"silent": [{"agent": 6, "start": 1, "end": 150}]},
}
SMALL_STUDIES = ["case33bw-paper"] + [
    f"{case}-{kind}" for case in ("case33bw", "case69", "case85", "case141") for kind in ("loose", "sag", "swell")
]


def study(links=None, mode="wait", source="case33bw-paper", **solver):
    tables = {"links": (links or {}) | {"on_missing": mode}, "solver": {"model": "lindistflow"} | solver}
    tables["uncertainty"] = {"samples": 300}
    return load_study(source, {f"{table}.{key}": v for table, keys in tables.items() for key, v in keys.items()})


def assert_optimal(result):
    assert result.status == "converged", result.message
    assert abs(result.central.gap) < 1e-4
    assert [row.q_mvar for row in result.inverters] == pytest.approx(result.central.q_mvar, abs=5e-3)


@both_modes
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("solver", [{}, {"model": "ac"}], ids=["linear", "ac"])
def test_each_fault_ends_at_the_optimum(mode, fault, solver):
    result = solve(study(FAULTS[fault], mode, **solver))
    assert_optimal(result)
    assert (result.dropped_messages > 0) == (fault != "delay")
    assert result.iterations > (150 if fault in ("down", "silent") else 0)
    assert (result.history[-1].round > 1) == bool(solver)


@both_modes
@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_with_a_fixed_penalty(mode, fault):
    # One fixed penalty is only practical where no voltage limit binds.
    units = [{"bus": bus, "rating_mva": 1.0, "forecast_mw": 0.3} for bus in (3, 6, 18, 32)]
    loose = {"network": {"case": "case33bw", "v_min": 0.8}, "inverter": units}
    assert_optimal(solve(study(FAULTS[fault], mode, loose, penalty=0.1)))


@both_modes
@pytest.mark.parametrize("name", SMALL_STUDIES)
@pytest.mark.slow
def test_shared_studies_on_poor_links(shared, name, mode):
    expected = json.loads((shared / "reference/studies.json").read_text())[name]["losses_kw"]
    path = shared / f"studies/{name}.toml"
    clean, poor = (solve(study(links, mode, path), compare=False) for links in ({}, POOR))
    assert poor.status == "converged"
    assert poor.losses_kw == pytest.approx(expected, rel=1e-4)
    if mode == "wait":
        assert poor.iterations <= 8 * clean.iterations


@both_modes
@pytest.mark.parametrize(
    ("links", "named"),
    [
        ({"down": [{"between": [18, 6], "start": 5}]}, "link 6–18."),
        ({"down": [{"between": [18, 6], "start": 58}], **POOR}, "link 6–18."),
        ({"silent": [{"agent": 6}]}, "links 3–6, 6–18 and 6–32."),
        ({"loss": 1}, "links 2–3, 2–21, 3–6, 3–25, 6–18 and 6–32."),
    ],
)
def test_a_link_that_never_returns_is_named(mode, links, named):
    result = solve(study(links, mode, max_iterations=60), compare=False)
    assert result.status == "iteration_limit"
    assert result.message.endswith(f"No messages get through on {named}")


@pytest.mark.parametrize(("links", "limit"), [({"max_delay": 10}, 2), ({"loss": 0.95}, 100)])
def test_a_slow_link_is_not_called_dead(links, limit):
    result = solve(study(links, max_iterations=limit), compare=False)
    assert result.message.endswith("Raise solver.max_iterations.")


@both_modes
@pytest.mark.parametrize("model", ["lindistflow", "ac"])
@pytest.mark.parametrize("early", [0, 3])
@pytest.mark.slow
def test_a_link_cut_just_before_convergence(mode, model, early):
    def cut(start, **span):
        links = {"down": [{"between": [2, 21], "start": start} | span]}
        return solve(study(links, mode, model=model, max_iterations=start + 300), compare=False)

    last = cut(10_000).iterations
    assert cut(last - early).status == "iteration_limit"
    mended = cut(last - early, end=last + 30)
    assert mended.status == "converged"
    assert mended.iterations > last + 30


@pytest.mark.parametrize("penalty", ["auto", 1.0])
def test_waiting_gives_the_iterates_of_perfect_links(penalty):
    def iterates(links, limit):
        seen = defaultdict(list)

        def note(iteration):
            for name, state in iteration.agents.items():
                seen[name].append(np.concatenate(list(state.copies.values())).tolist())

        solve(study(links, penalty=penalty, max_iterations=limit), on_iteration=note, compare=False)
        return {name: [copies for copies, _ in groupby(steps)][:25] for name, steps in seen.items()}

    clean = iterates({}, 40)
    assert [len(steps) for steps in clean.values()] == [25] * 7
    assert iterates(POOR | {"silent": [{"agent": 3, "start": 20, "end": 40}]}, 200) == clean


def test_the_seed_decides_the_run():
    first, again, other = (solve(study(POOR | {"seed": seed}), compare=False).history for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(("links", "mode"), [({}, "wait"), (POOR, "wait"), (POOR, "stale")])
def test_the_counts_match_a_trace(links, mode):
    def numbers(payload):
        if isinstance(payload, tuple | list):
            return sum(map(numbers, payload))
        return np.asarray(payload).nbytes / 8 if isinstance(payload, np.ndarray | np.generic) else 1

    sent = []
    result = solve(study(links, mode), trace=sent.append, compare=False)
    payloads = [message.payload for message in sent if message.kind == "consensus"]
    assert result.messages == len(payloads) == 2 * 6 * sum(row.kind != "newton" for row in result.history)
    assert result.message_bytes == 8 * numbers(payloads) == 8 * (6 if links else 2) * result.messages
    assert result.pass_messages == len(sent) - len(payloads)
    assert result.pass_bytes == 8 * numbers([m.payload for m in sent if m.kind != "consensus"])
    dropped = result.dropped_messages
    for seed in (1, 2) if links else ():
        dropped += solve(study(links | {"seed": seed}, mode), trace=sent.append, compare=False).dropped_messages
    assert dropped / len(sent) == pytest.approx(links.get("loss", 0), abs=0.025)


def heard(faults, rounds):
    """On one link, the (round of arrival, round of sending) of each message that was news, and the count of drops."""
    tree, news = Tree("ab", [-1, 0], World(), faults=faults), []
    channel = Channel(Exchange(tree, [[1], [1]]), rows=1)
    for now in range(1, rounds + 1):
        tree.iteration = now
        (latest,), fresh = channel.carry(np.full((1, 2), float(now)))
        news += [(now, sent) for sent in latest[fresh]]
    return np.array(news).T, tree.traffic.dropped_messages


def test_what_is_counted_as_dropped_is_what_never_arrives():
    (arrived, sent), dropped = heard(Faults(loss=0.3), 2000)
    assert (arrived == sent).all()
    assert dropped == 4000 - len(sent) == pytest.approx(1200, abs=100)


def test_delays_are_bounded():
    (arrived, sent), dropped = heard(Faults(max_delay=3), 500)
    assert (set(arrived - sent), dropped) == ({0, 1, 2, 3}, 0)


def test_an_outage_spans_both_its_ends_and_takes_messages_under_way():
    outage = (Outage(0, 1, 10, 19),)
    (arrived, _), dropped = heard(Faults(outages=outage), 30)
    assert (set(range(1, 31)) - set(arrived), dropped) == (set(range(10, 20)), 20)
    (arrived, sent), dropped = heard(Faults(max_delay=5, outages=outage), 30)
    assert not {*arrived, *sent} & set(range(10, 20))
    assert dropped > 20


@pytest.mark.parametrize("loss", [0.2, 0.5])
@both_modes
def test_losing_any_message_leaves_the_optimum(loss, mode):
    clean, poor = (solve(load_study("case33bw-paper", {"links.loss": p, "links.on_missing": mode})) for p in (0, loss))
    assert poor.losses_kw == pytest.approx(clean.losses_kw, rel=1e-4)
    assert poor.dropped_messages / (poor.messages + poor.pass_messages) == pytest.approx(loss, abs=0.03)
    assert poor.exchanges > clean.exchanges


def test_nothing_crosses_a_dead_link():
    sent = []
    result = solve(study({"down": [{"between": [6, 18]}]}, model="ac"), trace=sent.append, compare=False)
    assert result.status == "iteration_limit"
    assert not [message for message in sent if {message.sender, message.receiver} == {6, 18}]


def test_exchanges_are_the_longest_chain_of_messages():
    tree = Tree("abcde", [-1, 0, 1, 2, 0], World())
    assert tree.pool("sum", lambda agent: agent, lambda one, other: one + other) == 10
    assert (tree.total_traffic().exchanges, tree.traffic.pass_messages) == (6, 8)
