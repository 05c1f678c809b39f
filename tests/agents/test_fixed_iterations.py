"""Runs with no stopping test: what they reveal, and the plans that they end with."""

from collections import defaultdict

import numpy as np
import pytest
from dispatch.unbalanced import ieee13
from own_algorithms import EXAMPLES, run

from admm_grid import (
    InputError,
    load_result,
    load_study,
    save_result,
    solve,
    validate,
)
from agents.comm.hooks import flattened


@pytest.mark.parametrize(
    ("study", "keys"),
    [
        ("case33bw-paper", {}),
        ("case33bw-paper", {"solver.model": "lindistflow"}),
        (ieee13(), {}),
        (ieee13(), {"links.loss": 0.2}),
    ],
)
def test_no_message_of_a_private_run_holds_an_exact_copy(study, keys):
    sent, copies = [], defaultdict(list)

    def watch(iteration):
        for name, agent in iteration.agents.items():
            copies[name].extend(np.concatenate(list(agent.copies.values())))

    keys = keys | {"solver.iterations": 60, "risk.method": "gaussian"}
    result = run(EXAMPLES["Private"], keys, study, trace=sent.append, on_iteration=watch)
    assert (result.status, result.iterations) == ("stopped", 60)
    assert {message.kind for message in sent if message.iteration} == {"consensus"}
    for message in sent:
        # What a message holds may well become a later copy, as an agent follows the agreed values.
        so_far = np.array(copies[message.sender][: len(copies[message.sender]) // 60 * (message.iteration or 60)])
        assert not np.isclose(flattened(message.payload)[:, None], so_far[so_far != 0], rtol=1e-10, atol=0).any()


def test_the_stopping_test_does_send_exact_copies():
    sent = []
    last = []
    run(
        EXAMPLES["Private"],
        {"solver.max_iterations": 1},
        trace=sent.append,
        on_iteration=lambda each: last.append(each.agents[18].copies[6]),
    )
    assert np.isin(last[0], np.concatenate([flattened(each.payload) for each in sent if each.kind == "stopping"])).all()


@pytest.mark.parametrize(
    ("study", "keys", "gap"),
    [("case33bw-paper", {}, 0.03), ("case33bw-paper", {"uncertainty.samples": 4000}, 5e-3), (ieee13(), {}, 5e-3)],
)
def test_enough_fixed_iterations_give_a_plan_that_keeps_its_promise(tmp_path, study, keys, gap):
    result = load_result(
        save_result(solve(load_study(study, {"solver.iterations": 600} | keys)), tmp_path, plots=False)
    )
    checked = validate(result, 4000)
    assert (checked.status, "NOT CONVERGED" in checked.warning) == ("stopped", True)
    assert abs(result.central.gap) < gap
    assert checked.worst_voltage_rate < 0.08


def test_a_run_at_its_iteration_limit_can_be_validated():
    checked = validate(solve(load_study("case33bw-paper", {"solver.max_iterations": 3})), 200)
    assert (checked.status, checked.worst_voltage_rate > 0.5) == ("iteration_limit", True)


def test_fixed_iterations_refuse_what_needs_passes():
    with pytest.raises(InputError, match='"joint" needs passes'):
        load_study("case33bw-paper", {"solver.iterations": 5, "risk.method": "joint"})
