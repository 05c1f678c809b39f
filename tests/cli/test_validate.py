import json
import shutil

import pytest
from launch import admm_grid

from admm_grid import InputError, load_result, load_study, save_result, solve, validate
from admm_grid.cli import main


@pytest.fixture(scope="module")
def result():
    return solve(load_study("case33bw-paper", {"solver.method": "central"}))


@pytest.fixture
def folder(result, tmp_path):
    return save_result(result, tmp_path / "out", plots=False)


def stored(folder):
    return json.loads((folder / "validation.json").read_text())


def validation_files(folder):
    return {path.suffix for path in folder.glob("validation.*")}


def test_a_moved_folder_is_validated_and_drawn(folder, tmp_path, capsys):
    moved = shutil.move(folder, tmp_path / "moved")
    assert main(["validate", str(moved / "result.json"), "--samples", "10000"]) == 0
    found, text = stored(moved), " ".join(capsys.readouterr().out.split())
    assert (found["format"], found["samples"], found["failed_samples"]) == (1, 10000, 0)
    assert found["worst_rate"] == pytest.approx(0.05, abs=0.01)
    worst = max(found["limits"], key=lambda row: row["rate"])
    assert f"v_max {worst['bus']} {worst['rate']:.2%} {worst['low']:.2%} to {worst['high']:.2%}" in text
    assert f"Joint rate {found['joint_rate']:.2%}" in text
    assert f"{found['mean_losses_kw']:,.2f} kW" in text
    assert validation_files(moved) == {".json", ".pdf", ".png"}


@pytest.mark.slow
def test_ranks_agree_with_one_process_and_speak_once(result, folder):
    options = ["--samples", 20000, "--seed", 3, "--distribution", "laplace", "--no-plots"]
    run = admm_grid("validate", folder, *options, ranks=2)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("Joint rate") == run.stdout.count("Saved") == 1
    alone = validate(result, 20000, seed=3, distribution="laplace")
    assert stored(folder)["limits"] == [vars(row) for row in alone.limits]


def test_nothing_stale_outlives_a_new_validation_or_result(result, folder):
    assert main(["validate", str(folder), "--samples", "1"]) == 0
    assert main(["validate", str(folder), "--samples", "200", "--no-plots"]) == 0
    assert validation_files(folder) == {".json"}
    assert main(["plot", str(folder)]) == 0
    assert validation_files(folder) == {".json", ".pdf", ".png"}
    save_result(result, folder, plots=False)
    assert not validation_files(folder)


@pytest.mark.parametrize(
    ("option", "value"), [("samples", "0"), ("samples", "many"), ("seed", "-1"), ("distribution", "cauchy")]
)
def test_a_bad_option_is_named(folder, capsys, option, value):
    assert main(["validate", str(folder), f"--{option}={value}"]) == 2
    assert option in capsys.readouterr().err
    assert not validation_files(folder)


@pytest.mark.slow
def test_an_unconverged_run_is_validated_and_marked_once(tmp_path):
    save_result(solve(load_study("case33bw-paper", {"solver.max_iterations": 2})), tmp_path, plots=False)
    run = admm_grid("validate", tmp_path, ranks=2)
    assert run.returncode == 0
    assert run.stdout.count("NOT CONVERGED: the run ended as iteration_limit") == 1


@pytest.mark.parametrize(
    ("text", "cause"), [("{", "not valid JSON"), ('{"format": 1}', "is missing"), ('{"format": 2}', "upgrade")]
)
def test_plot_names_a_damaged_validation(folder, capsys, text, cause):
    (folder / "validation.json").write_text(text)
    assert main(["plot", str(folder)]) == 2
    error = capsys.readouterr().err
    assert "validation.json" in error
    assert cause in error


def test_python_policies_are_given_again(write_study, tmp_path, capsys):
    policies = {"mine": lambda seen: 0.5 * seen.load_mvar}
    result = solve(
        load_study(write_study(), {"inverter.policy": "mine", "solver.method": "central"}, policies=policies)
    )
    folder = save_result(result, tmp_path / "out", plots=False)
    assert validate(load_result(folder, policies=policies), 100) == validate(result, 100)
    with pytest.raises(InputError, match="mine"):
        validate(load_result(folder), 100)
    assert main(["validate", str(folder)]) == 2
    assert "mine" in capsys.readouterr().err
