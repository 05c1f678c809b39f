"""Each acceleration alone, and comparisons over seeds."""

import pytest
from own_algorithms import CERTAIN

from admm_grid import (
    compare,
    figure,
    load_study,
    solve,
)
from admm_grid.report.figures import style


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
