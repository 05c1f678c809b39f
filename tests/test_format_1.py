"""Folders written in format 1 open whole. The fixtures are as that format left them: never write them again.

Release e60c445 wrote `balanced`, `unbalanced`, `grid` and `simulation`, and a9cccb6 the others.
"""

import json
import shutil
from pathlib import Path

import pytest

from admm_grid import compare, load_result, load_study, simulate, solve, validate
from admm_grid.cli import main
from admm_grid.report.document import read_validation
from admm_grid.report.plain import plain
from admm_grid.report.records import COMPARISON, SIMULATION

FIXTURES = Path(__file__).parent / "fixtures/format-1"
results = pytest.mark.parametrize("name", ["balanced", "unbalanced", "grid", "caps", "regulators"])


def stored(path):
    content = json.loads((FIXTURES / path).read_text(encoding="utf-8"))
    assert content.pop("format") == 1
    return content


def holds(whole, part):
    """Whether everything stored is still there. Later releases may add to it."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@results
def test_a_result_opens_whole_and_validates_as_it_did(name):
    result, checked = load_result(FIXTURES / name), stored(f"{name}/validation.json")
    found = {key: plain(value) for key, value in vars(result).items() if key != "study"}
    assert holds(found | {"study": result.study.to_stored()[0]}, stored(f"{name}/result.json"))
    assert holds(plain(read_validation(FIXTURES / name)), checked)
    assert validate(result, 4000).joint_rate == pytest.approx(checked["joint_rate"], abs=0.03)


@results
def test_a_study_file_and_a_stored_study_solve_as_they_did(name):
    earlier = load_result(FIXTURES / name)
    for study in (load_study(FIXTURES / f"{name}.toml"), earlier.study):
        result = solve(study, compare=False)
        assert result.status == "converged"
        assert not [note for note in result.notes if "solver.partition" in note]
        assert (result.cost or result.ac_losses_kw) == pytest.approx(earlier.cost or earlier.ac_losses_kw, rel=1e-2)


def test_stored_caps_and_taps_are_in_force_in_a_validation():
    capped, regulated = (validate(load_result(FIXTURES / name), 4000) for name in ("caps", "regulators"))
    assert capped.mean_curtailed_kw == pytest.approx(stored("caps/validation.json")["mean_curtailed_kw"], rel=1e-2)
    assert regulated.switched_rate == pytest.approx(stored("regulators/validation.json")["switched_rate"], abs=0.01)


@pytest.mark.parametrize(
    ("name", "kind"), [("simulation", SIMULATION), ("online", SIMULATION), ("comparison", COMPARISON)]
)
def test_a_record_opens_whole(name, kind):
    assert holds(plain(kind.read(FIXTURES / name)), stored(f"{name}/{kind.main}"))


def test_a_study_with_online_controllers_simulates_as_it_did():
    earlier = stored("online/simulation.json")["controllers"]
    for row, then in zip(simulate(load_study(FIXTURES / "online.toml")).controllers, earlier, strict=True):
        assert row.losses_kwh == pytest.approx(then["losses_kwh"], rel=1e-2)
        assert row.tap_moves == then["tap_moves"]


def test_a_study_compares_as_it_did():
    statuses = {row.method: row.status for row in compare(load_study(FIXTURES / "comparison.toml"), ["app"]).methods}
    assert holds(statuses, {row["method"]: row["status"] for row in stored("comparison/comparison.json")["methods"]})


@pytest.mark.parametrize("name", ["balanced", "grid", "simulation", "caps", "regulators", "online", "comparison"])
@pytest.mark.slow
def test_it_is_drawn_again(name, tmp_path):
    assert main(["plot", str(shutil.copytree(FIXTURES / name, tmp_path / name)), "--format", "svg"]) == 0
    assert len(list(tmp_path.glob("*/*.svg"))) >= 2
