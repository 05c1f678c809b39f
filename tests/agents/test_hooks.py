"""The user's own code on the wire."""

from collections import Counter

import numpy as np
import pytest
from dispatch.unbalanced import ieee13

from admm_grid import (
    ConvergenceError,
    Hook,
    InputError,
    load_study,
    solve,
)


@pytest.mark.parametrize("keys", [{}, {"solver.model": "lindistflow"}, {"solver.method": "atc", "links.loss": 0.1}])
def test_a_hook_sees_every_message_of_its_agent_and_need_not_change_the_run(keys):
    seen, sent = Counter(), []

    class Echo(Hook):
        def send(self, message):
            seen[message.kind, message.sender, message.receiver] += 1
            return message.payload

        receive = send

    hooked = solve(load_study("case33bw-paper", keys | {"links.hooked": [6]}, hooks={"echo": Echo}), trace=sent.append)
    plain = solve(load_study("case33bw-paper", keys))
    on_the_wire = Counter((each.kind, each.sender, each.receiver) for each in sent if 6 in (each.sender, each.receiver))
    assert (hooked.inverters, hooked.all_bytes) == (plain.inverters, plain.all_bytes)
    assert seen.keys() == on_the_wire.keys()
    assert "links.loss" in keys or seen == on_the_wire
    assert any("'echo' sees the messages of agent 6" in note for note in hooked.notes)


def test_a_hook_changes_a_pass():
    class Calm(Hook):
        """Its subtree's PV seems never to err."""

        def send(self, message):
            return 0 * message.payload if message.kind == "variance" and message.receiver == 3 else None

    keys = {"solver.model": "lindistflow", "links.hooked": [6]}
    honest, lied_to = (solve(load_study("case33bw-paper", keys, hooks=hooks)) for hooks in ({}, {"calm": Calm}))
    assert lied_to.losses_kw < honest.losses_kw - 5


@pytest.mark.parametrize("noise", [1e-6, 1e-2, 10.0])
@pytest.mark.parametrize("study", ["case33bw-paper", ieee13()])
def test_noise_on_every_message_ends_in_a_result_or_a_plain_error(study, noise):
    class Noisy(Hook):
        def send(self, message):
            return message.payload + self.rng.normal(0, noise, message.payload.shape)

    try:
        outcome = solve(load_study(study, {"solver.max_iterations": 60}, hooks={"noisy": Noisy}), compare=False).status
    except ConvergenceError:
        outcome = "error"
    assert outcome != "converged" or noise < 1e-3


@pytest.mark.parametrize(
    ("answer", "keys", "cause"),
    [
        (lambda message: [1.0], {}, "Bad, agent .*gave the shape"),
        (lambda message: message.payload * np.nan, {}, "NaN"),
        (lambda message: message.nothing, {}, r"AttributeError.*test_hooks.py, line"),
        (lambda message: None, {"links.hooked": [7]}, "there is no agent 7"),
        (lambda message: None, {"links.parameters.size": 1}, "unknown parameter"),
        (lambda message: None, {"links.hook": "bad.py:Bad"}, "never runs code"),
    ],
)
def test_a_faulty_hook(answer, keys, cause):
    with pytest.raises(InputError, match=cause):
        solve(load_study("case33bw-paper", keys, hooks={"bad": type("Bad", (Hook,), {"send": staticmethod(answer)})}))
