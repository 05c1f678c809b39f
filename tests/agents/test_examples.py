"""The algorithms and the hook of docs/examples.md."""

import csv
import json
import shlex

import pytest
from doc_examples import blocks, files
from launch import admm_grid
from own_algorithms import EXAMPLES, run

from admm_grid import (
    load_result,
    load_study,
    solve,
)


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
