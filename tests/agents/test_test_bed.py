"""What a paper on compression, privacy or attacks relies on: true counts, no hidden messages, and equal terms."""

import csv
import json
import re
import shlex
from collections import Counter, defaultdict

import numpy as np
import pytest
from dispatch.unbalanced import ieee13
from doc_examples import ROOT, blocks, defined, files
from launch import admm_grid

from admm_grid import (
    Algorithm,
    Controller,
    ConvergenceError,
    Encoded,
    Hook,
    InputError,
    compare,
    figure,
    load_result,
    load_study,
    save_result,
    simulate,
    solve,
    validate,
)
from admm_grid.report.figures import style
from agents.comm.hooks import flattened

EXAMPLES = defined("docs/examples.md")
CERTAIN = {"risk.method": "none"}
# Six links, each with three values and two ends.
ENDS, VALUES = 12, 36


def run(algorithm, keys=None, study="case33bw-paper", **options):
    keys = CERTAIN | {"solver.method": "mine"} | (keys or {})
    return solve(load_study(study, keys, algorithms={"mine": algorithm}), **options)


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
        (lambda message: message.nothing, {}, r"AttributeError.*test_test_bed.py, line"),
        (lambda message: None, {"links.hooked": [7]}, "there is no agent 7"),
        (lambda message: None, {"links.parameters.size": 1}, "unknown parameter"),
        (lambda message: None, {"links.hook": "bad.py:Bad"}, "never runs code"),
    ],
)
def test_a_faulty_hook(answer, keys, cause):
    with pytest.raises(InputError, match=cause):
        solve(load_study("case33bw-paper", keys, hooks={"bad": type("Bad", (Hook,), {"send": staticmethod(answer)})}))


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


@pytest.mark.parametrize("off", ["scaling", "adaptation", "relaxation", "jumps"])
def test_each_acceleration_can_be_switched_off_alone(off):
    whole, without = (
        solve(load_study("case33bw-paper", CERTAIN | keys)) for keys in ({}, {f"solver.admm.{off}": False})
    )
    assert (without.status, abs(without.central.gap) < 1e-4) == ("converged", True)
    assert [row.primal_residual for row in without.history] != [row.primal_residual for row in whole.history]


def test_with_none_of_them_it_is_the_textbooks():
    nothing = {f"solver.admm.{name}": False for name in ("scaling", "adaptation", "relaxation", "jumps")}
    courses = [
        [row.primal_residual for row in solve(load_study("case33bw-paper", keys | {"solver.iterations": 30})).history]
        for keys in (nothing, {"solver.method": "textbook_admm"}, {"solver.penalty": 1})
    ]
    assert courses[0] == courses[1] == courses[2]


def test_a_comparison_over_seeds():
    keys = {"solver.model": "lindistflow", "links.loss": 0.2, "links.on_missing": "stale", "solver.max_iterations": 300}
    keys |= {"solver.penalty": 1, "solver.app.alpha": 2}
    comparison = compare(load_study("case33bw-paper", keys), ["app"], seeds=3)
    ours, _, rival = comparison.methods
    counts = sorted(row.exchanges_to_target for row in comparison.trials if row.method == "admm")
    assert [ours.fewest_exchanges, ours.exchanges_to_target, ours.most_exchanges] == counts != counts[::-1]
    assert 0 < ours.algorithm_bytes < ours.bytes
    assert (ours.lacks_repair, rival.lacks_repair) == (False, True)
    drawn = figure(comparison, "against_own_bytes")
    assert [text.get_text() for text in drawn.legends[0].texts][::2] == ["Accelerated ADMM", "APP (no repair)"]
    assert len(drawn.axes[0].collections) == 3


def test_ten_methods_have_ten_colours_and_markers():
    assert [len({style.series(number)[key] for number in range(10)}) for key in ("color", "marker")] == [10, 10]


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


def test_the_examples_save_what_they_say():
    plain, usual = solve(load_study("case33bw-paper", {"solver.method": "scaled_admm"})), {"risk.method": "gaussian"}
    quantised, triggered, newton = (run(EXAMPLES[name], usual) for name in ("Quantised", "Triggered", "Newton"))
    assert [(each.status, abs(each.central.gap) < 1e-3) for each in (quantised, triggered, newton)] == [
        ("converged", True)
    ] * 3
    assert quantised.message_bytes < plain.message_bytes / 8
    assert triggered.message_bytes < 0.9 * plain.message_bytes
    assert newton.iterations < plain.iterations / 5


@pytest.mark.slow
@pytest.mark.parametrize(
    "commands", [code for kind, code in blocks("docs/examples.md") if kind == "sh"], ids=lambda code: code.split()[4]
)
def test_each_example_gives_the_same_on_three_ranks(tmp_path, commands):
    found = []
    for ranks in (None, 3):
        (folder := tmp_path / str(ranks)).mkdir()
        for name, code in files("docs/examples.md").items():
            (folder / name).write_text(code)
        for command in commands.splitlines():
            job = admm_grid(*shlex.split(command)[1:], ranks=ranks, cwd=folder)
            assert job.returncode == (4 if "iterations" in command else 0), job.stderr
        found.append(outcome_in(folder / commands.split()[4]))
    assert found[1] == pytest.approx(found[0], rel=1e-9)


def outcome_in(folder):
    if folder.name == "private":
        with (folder / "sweep.csv").open(encoding="utf-8") as file:
            rates = [float(row["worst_rate"]) for row in csv.DictReader(file)]
        assert rates[0] < 0.05 < rates[-1]
        return rates
    result = load_result(folder)
    if folder.name == "liar":
        assert json.loads((folder / "validation.json").read_text())["worst_voltage_rate"] > 0.1
    return [
        result.all_bytes,
        result.exchanges,
        *(row.q_mvar for row in result.inverters),
        *(row.value for row in result.records),
    ]
