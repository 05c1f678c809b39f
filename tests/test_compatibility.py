"""Whatever a release offered is still there. A release adds files to `fixtures/releases`; none is ever rewritten."""

import json
import runpy
from pathlib import Path

import pytest
from interface import offered
from launch import python

RELEASES = Path(__file__).parent / "fixtures/releases"


@pytest.fixture(params=["e60c445", "a9cccb6"])
def released(request):
    return json.loads((RELEASES / f"{request.param}.json").read_text(encoding="utf-8"))


def test_no_name_is_gone(released):
    now = offered()
    for part in released.keys() - {"arguments"}:
        for owner, names in released[part].items():
            assert [name for name in names if name not in now[part][owner]] == [], f"gone from {part} of {owner}"


def test_every_call_still_means_the_same(released):
    arguments = offered()["arguments"]
    for function, then in released["arguments"].items():
        now, by_position = arguments[function], [name for name in then if name[0] != "*"]
        assert now[: len(by_position)] == by_position
        assert set(then) <= set(now)
        assert all("=" in name for name in set(now) - set(then))


def test_an_algorithm_and_a_controller_are_shown_what_they_were(monkeypatch, capsys):
    monkeypatch.chdir(RELEASES)
    runpy.run_path("a9cccb6.py")
    now = json.loads(capsys.readouterr().out)
    for name, then in json.loads(Path("a9cccb6.out.json").read_text(encoding="utf-8")).items():
        assert now[name] == pytest.approx(then, rel=1e-3, abs=1e-4), name


def test_a_script_knows_its_rank_both_ways():
    program = (
        "import os, admm_grid, agents.world as w; os.write(1, b'%d%d ' % (admm_grid.rank(), w.current_world().rank))"
    )
    assert python("-c", program).stdout == "00 "
    assert sorted(python("-c", program, ranks=2).stdout.split()) == ["00", "11"]
