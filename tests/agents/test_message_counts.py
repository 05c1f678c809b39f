"""Every message is billed for what it holds, and is of a documented kind."""

import re
from collections import Counter

import numpy as np
import pytest
from doc_examples import ROOT
from own_algorithms import CERTAIN, run

from admm_grid import (
    Algorithm,
    Controller,
    Encoded,
    Hook,
    load_study,
    simulate,
    solve,
)

# Six links, each with three values and two ends.
ENDS, VALUES = 12, 36


def sending(message):
    class Sending(Algorithm):
        def step(self, agent):
            return message(agent, agent.solve(quadratic=agent.scale))

    return Sending


@pytest.mark.parametrize(
    ("message", "messages", "size"),
    [
        (lambda agent, x: x, ENDS, 8 * VALUES),
        (lambda agent, x: x.astype(np.float16), ENDS, 2 * VALUES),
        (lambda agent, x: np.sign(x).astype(np.int8), ENDS, VALUES),
        (lambda agent, x: Encoded(x, 4), ENDS, 2 * ENDS),
        (lambda agent, x: Encoded(x, np.resize([8, 16, 1], agent.size)), ENDS, 4 * ENDS),
        (lambda agent, x: {child: x[agent.links[child]] for child in agent.children}, ENDS / 2, 4 * VALUES),
        (lambda agent, x: None, 0, 0),
    ],
)
@pytest.mark.parametrize("links", [{}, {"links.loss": 0.3, "links.on_missing": "stale"}])
def test_a_message_costs_what_it_holds(message, messages, size, links):
    sent = []
    result = run(sending(message), links | {"solver.iterations": 10}, trace=sent.append)
    assert (result.messages, result.message_bytes) == (10 * messages, 10 * size)
    assert (len(sent), sum(each.size_bytes for each in sent)) == (result.all_messages, result.all_bytes)


@pytest.mark.parametrize("links", [{}, {"links.loss": 0.3, "links.max_delay": 2}])
def test_silence_leaves_the_last_message_in_place(links):
    heard = []

    class EveryThird(Algorithm):
        def start(self, agent):
            self.steps = 0

        def step(self, agent):
            self.steps += 1
            return np.full(agent.size, self.steps) if self.steps % 3 == 2 else None

        def hear(self, agent, message):
            heard.extend([(message[0], agent.is_fresh[0])] * (agent.name == 18))

    assert run(EveryThird, links | {"solver.iterations": 60}).status == "stopped"
    assert heard[:6] == [(0, False), (2, True), (2, False), (2, False), (5, True), (5, False)]


def test_a_silent_algorithm_ends_over_stale_links():
    keys = {"links.loss": 0.2, "links.on_missing": "stale", "solver.max_iterations": 300}
    result = run(sending(lambda agent, x: None), keys)
    assert (result.status, result.messages) == ("iteration_limit", 0)
    assert any("repairs" in note for note in result.notes)


def test_an_online_controllers_messages_are_billed_by_type_and_can_be_hooked():
    class Terse(Controller):
        def send(self, area, neighbour):
            return np.ones(3, np.float32) if neighbour == area.parent else Encoded([1, 0], bits=1)

        def act(self, area):
            return 0.1 * area.heard.get(area.parent, [0])[0]

    class Mute(Hook):
        def receive(self, message):
            return 0 * message.payload

    keys = {"simulation.days": 0.125, "simulation.controllers": ["terse"]}
    plain, muted = (
        simulate(load_study("case33bw-week", keys, controllers={"terse": Terse}, hooks=hooks)).controllers[0]
        for hooks in ({}, {"mute": Mute})
    )
    assert plain.message_bytes == 3 * 6 * (12 + 1)
    assert plain.reactive_kvarh > muted.reactive_kvarh == 0


def test_faults_strike_the_exchange_of_penalties():
    counts = []
    for loss in (0, 0.7):
        sent = []
        solve(load_study("case33bw-paper", CERTAIN | {"links.loss": loss, "solver.iterations": 1}), trace=sent.append)
        counts.append(sum(message.kind == "penalty" for message in sent))
    assert counts[0] == 6 < counts[1]


def test_a_simulation_counts_the_flows_that_give_the_droop_its_reference():
    kinds = Counter()

    class Count(Hook):
        def send(self, message):
            kinds[message.kind] += 1
            last.append(message.kind)

    last, keys = [], CERTAIN | {"simulation.days": 0.04, "simulation.controllers": ["admm_droop"]}
    (total,) = simulate(load_study("case33bw-week", keys, hooks={"count": Count})).controllers
    assert (last[-1], kinds.total()) == ("voltage", total.all_messages)


def test_every_kind_of_message_is_documented():
    sources = "".join(
        path.read_text(encoding="utf-8") for name in ("admm_grid", "agents") for path in (ROOT / name).rglob("*.py")
    )
    kinds = set(
        re.findall(r'\.(?:up|down|agree|pool|announce|sum_below|sum_above|fold_\w+|largest|total)\(\s*"(\w+)"', sources)
    )
    page = (ROOT / "docs/messages.md").read_text(encoding="utf-8")
    assert len(kinds) > 15
    assert [kind for kind in kinds if f"`{kind}`" not in page] == []
