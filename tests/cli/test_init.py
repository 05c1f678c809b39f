import re
import tomllib

import pytest

from admm_grid import load_study, solve
from admm_grid.cli import main

CASES = ["case4_dist", "case16ci", "case18", "case85", "case141", "case39"]


@pytest.mark.parametrize("case", ["case33bw", "ieee13", *CASES])
def test_the_first_study_solves(request, tmp_path, monkeypatch, case):
    if case in CASES:
        case = str(request.getfixturevalue("shared") / f"cases/matpower/{case}.m")
    monkeypatch.chdir(tmp_path)
    assert main(["init", case, "--out", "my study"]) == 0
    assert solve(load_study("my study/study.toml"), compare=False).status == "converged"


def test_the_commented_keys_are_the_defaults_and_nothing_is_replaced(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    text = (tmp_path / "study.toml").read_text()
    opened = re.sub(r"^# (\w+ = )", r"\1", text, flags=re.MULTILINE)
    assert opened != text
    assert load_study(tomllib.loads(opened)).settings == load_study("study.toml").settings
    assert main(["init", "ieee13"]) == 2
    assert "already holds study.toml" in capsys.readouterr().err
    assert (tmp_path / "study.toml").read_text() == text
