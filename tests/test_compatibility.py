"""Whatever a release offered is still there. A release adds a file to `fixtures/releases`; none is ever rewritten."""

import json
from pathlib import Path

import pytest
from interface import offered
from launch import python

RELEASES = Path(__file__).parent / "fixtures/releases"


@pytest.fixture(params=["e60c445"])
def released(request):
    return json.loads((RELEASES / f"{request.param}.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("part", ["names", "attributes", "flags", "study"])
def test_no_name_is_gone(released, part):
    now = offered()[part]
    assert [(owner, name) for owner, names in released[part].items() for name in names if name not in now[owner]] == []


def test_every_call_still_means_the_same(released):
    for function, then in released["arguments"].items():
        now, by_position = offered()["arguments"][function], [name for name in then if name[0] != "*"]
        assert now[: len(by_position)] == by_position
        assert set(then) <= set(now)
        assert all("=" in name for name in set(now) - set(then))


def test_a_script_knows_its_rank_both_ways():
    program = (
        "import os, admm_grid, agents.world as w; os.write(1, b'%d%d ' % (admm_grid.rank(), w.current_world().rank))"
    )
    assert python("-c", program).stdout == "00 "
    assert sorted(python("-c", program, ranks=2).stdout.split()) == ["00", "11"]
