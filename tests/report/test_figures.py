import struct
from dataclasses import replace
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from admm_grid import figure, load_study, solve, validate
from admm_grid.report.figures import figure_files, style, voltage
from admm_grid.report.figures.tree import TreeLayout


def curves(axes, label):
    return [line for line in axes.lines if line.get_label() == label]


def test_every_figure_is_one_column_wide_with_truetype_fonts(renamed):
    font_size = matplotlib.rcParams["font.size"]
    # This name is not valid mathtext, so parsing it would raise.
    files = figure_files(renamed(r"$\oops$"))
    names = "voltage_profile", "residuals", "convergence", "setpoints", "feeder"
    assert list(files) == [f"{name}.{suffix}" for name in names for suffix in ("pdf", "png")]
    for name, content in files.items():
        if name.endswith(".pdf"):
            assert b"/FontFile2" in content
            assert b"/Type3" not in content
            assert b"/MediaBox [ 0 0 252 " in content
        else:
            assert struct.unpack(">I", content[16:20]) == (1050,)
    assert matplotlib.rcParams["font.size"] == font_size


def test_figures_without_data_are_left_out(result):
    buses = [replace(row, ac_v_pu=None) for row in result.buses]
    files = figure_files(replace(result, status="infeasible", history=[], inverters=[], central=None, buses=buses))
    assert set(files) == {"voltage_profile.pdf", "voltage_profile.png", "feeder.pdf", "feeder.png"}


def test_convergence_shows_the_history_against_the_central_optimum(result):
    losses, total_q = figure(result, "convergence").axes
    assert list(curves(losses, "Agents")[0].get_ydata()) == [row.losses_kw for row in result.history]
    assert curves(losses, "Central optimum")[0].get_ydata()[0] == result.central.losses_kw
    assert curves(total_q, "Central optimum")[0].get_ydata()[0] == result.central.total_q_mvar


def test_later_rounds_are_marked(result):
    def marks(round_of):
        rows = [replace(row, round=round_of(row.iteration)) for row in result.history[:25]]
        return [
            line.get_xdata()[0]
            for line in curves(figure(replace(result, history=rows), "residuals").axes[0], "New round")
        ]

    assert marks(lambda iteration: 1) == []
    assert marks(lambda iteration: 1 + iteration // 10) == [10, 20]


def test_residuals_of_zero_can_be_drawn(result):
    rows = [replace(result.history[0], primal_residual=0.0, dual_residual=0.0)]
    assert style.render(figure(replace(result, history=rows), "residuals"), "png").startswith(b"\x89PNG")


def band(axes):
    """The lower and upper end of the uncertainty's range, by place."""
    corners = np.array([path.vertices[:4] for path in axes.collections[0].get_paths()])
    return {
        round(x, 6): (low, high)
        for x, low, high in zip(corners[:, :, 0].mean(axis=1), *corners[:, :2, 1].T, strict=True)
    }


def test_the_profile_shows_each_branch_before_and_after(result):
    axes = figure(result, "voltage_profile").axes[0]
    place = {int(label.get_text()): label.get_position()[0] for label in axes.get_xticklabels()}
    assert sorted(place, key=place.get) == list(range(1, 34))
    for label, column in (("No control", "initial_v_pu"), ("Plan", "ac_v_pu")):
        v = {row.bus: getattr(row, column) for row in result.buses}
        lines = curves(axes, label)[0].get_xydata().reshape(-1, 3, 2)[:, :2]
        # Baran and Wu's feeder: laterals start at buses 19, 23 and 26.
        ends = [bus for bus in range(2, 34) if bus not in (19, 23, 26)]
        expected = [[[place[bus], v[bus]] for bus in (end - 1, end)] for end in ends]
        assert np.array(sorted(lines.tolist())) == pytest.approx(np.array(expected))


def test_the_band_is_that_of_the_samples_and_meets_the_limit_where_it_binds(result):
    axes, blocks = figure(result, "voltage_profile").axes[0], []
    place = {int(label.get_text()): round(label.get_position()[0], 6) for label in axes.get_xticklabels()}
    validate(result, 10_000, on_samples=blocks.append)
    quantiles = np.quantile(np.hstack([block.v_pu for block in blocks]), [0.05, 0.95], axis=1).T
    assert np.array([band(axes)[place[bus]] for bus in blocks[0].buses]) == pytest.approx(quantiles, abs=6e-4)
    binding = [place[row.bus] for row in result.binding if row.limit == "v_max"]
    assert sorted(curves(axes, "Binding limit")[0].get_xdata()) == pytest.approx(binding)
    assert [band(axes)[x][1] for x in binding] == pytest.approx([1.05] * len(binding), abs=5e-5)


def test_a_large_feeder_is_drawn_by_distance_and_names_its_binding_buses(result, monkeypatch):
    monkeypatch.setattr(voltage, "_MOST_SIDE_BY_SIDE", 20)
    axes = figure(result, "voltage_profile").axes[0]
    assert len(curves(axes, "Plan")[0].get_xdata()) == 3 * 32
    assert max(path.vertices[:, 0].max() for path in axes.collections[0].get_paths()) == 17
    assert "18" in axes.get_title("right")


def test_the_linear_model_is_drawn_beside_the_ac_voltages():
    axes = figure(solve(load_study("case33bw-paper", {"solver.model": "lindistflow"}))).axes[0]
    (linear,), (ac,) = curves(axes, "Plan, linear model"), curves(axes, "Plan, AC network")
    assert np.nanmax(ac.get_ydata()) < np.nanmax(linear.get_ydata()) < 1.05


def test_epsilon_is_drawn_only_across_the_rates_that_it_bounds(result):
    validation = validate(result, 1000)
    axes = figure(result, "validation", validation=validation).axes[0]
    widths = [bar.get_width() / 100 for bar in axes.patches]
    assert widths[:2] == pytest.approx([validation.joint_rate, validation.worst_rate])
    (line,) = curves(axes, "ε = 5% for each limit")
    assert list(line.get_xdata()) == [5, 5]
    assert min(line.get_ydata()) > axes.patches[0].get_bbox().ymax


def test_many_set_points_are_ranked_as_shares_of_their_ratings(result):
    rows = [replace(result.inverters[0], rating_mva=2.0, q_mvar=q) for q in np.linspace(1, -1, 100)]
    (dots,) = curves(figure(replace(result, inverters=rows, central=None), "setpoints").axes[0], "Set-point")
    assert dots.get_ydata() == pytest.approx(np.linspace(-0.5, 0.5, 100))


def test_a_failed_run_says_so(result, unconverged):
    assert "Not converged" in figure(unconverged, "setpoints").get_supxlabel()
    assert figure(result, "setpoints").get_supxlabel().startswith("Losses (kW)")


@pytest.mark.parametrize("laterals", [0, 3, 200])
def test_the_feeder_shows_every_bus_apart(result, laterals):
    source = result.buses[0]
    buses = [source, *(replace(source, bus=100 + i, parent=source.bus, agent=i) for i in range(laterals))]
    drawn = figure(replace(result, buses=buses, inverters=[]), "feeder")
    assert len(np.unique(drawn.axes[0].collections[-1].get_offsets().data, axis=0)) == len(buses)


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=40))
def test_no_line_of_the_diagram_runs_through_another_branch(draws):
    parents = [draw % (i + 1) - 1 for i, draw in enumerate(draws)]
    tree = TreeLayout.of([SimpleNamespace(bus=i, parent=None if up < 0 else up) for i, up in enumerate(parents)])
    lane = tree.lanes()
    places = set(zip(tree.depth, lane, strict=True))
    assert len(places) == len(parents)
    for bus in tree.fed:
        up = tree.parent[bus]
        assert lane[bus] >= lane[up]
        assert not places & {(tree.depth[up], row) for row in range(lane[up] + 1, lane[bus] + 1)}


def test_a_distant_limit_is_stated_and_does_not_flatten_the_profile(result):
    buses = [replace(row, v_max_pu=1.5, tightened_v_max_pu=1.49) if row.parent else row for row in result.buses]
    axes = figure(replace(result, buses=buses), "voltage_profile").axes[0]
    assert axes.get_title("left") == "Off scale: upper limit 1.5 pu"
    assert 0.94 < axes.get_ylim()[0] < 0.95 < axes.get_ylim()[1] < 1.12
