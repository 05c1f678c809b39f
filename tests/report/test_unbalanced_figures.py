from dataclasses import replace

import numpy as np
import pytest

from admm_grid import figure, load_study, solve, validate
from admm_grid.report.figures import figure_files, style
from admm_grid.results.validation import RateRow

# From the published IEEE 13-node feeder, with the regulator's bus and the bus of the distributed load.
THREE_PHASE = {"rg60", "632", "633", "634", "670", "671", "675", "680", "692"}
LATERALS = {"645": "bc", "646": "bc", "684": "ac", "611": "c", "652": "a"}


def curves(axes, label):
    return [line for line in axes.lines if line.get_label() == label]


def voltages(axes):
    y = axes.lines[axes.lines[:].index(curves(axes, "Plan")[0]) + 1].get_ydata()
    return set(y[np.isfinite(y)])


def test_each_phase_has_a_panel_with_its_own_nodes_and_inverters(unbalanced):
    v = {row.bus: row.v_pu for row in unbalanced.buses}
    panels = figure(unbalanced, "voltage_profile").axes
    for number, (axes, phase, inverters) in enumerate(zip(panels, "abc", (2, 1, 3), strict=True), 1):
        buses = {"650", *THREE_PHASE, *(bus for bus, phases in LATERALS.items() if phase in phases)}
        assert axes.get_ylabel() == f"Phase {phase} (pu)"
        assert voltages(axes) == {v[f"{bus}.{number}"] for bus in buses}
        assert len(curves(axes, "PV inverter")[0].get_xdata()) == inverters
        assert [np.nanmax(line.get_ydata()) for line in curves(axes, "Limit")] == [0.95, 1.07]
        (band,) = axes.collections
        assert max(voltages(axes)) <= max(path.vertices[:, 1].max() for path in band.get_paths()) < 1.07


def test_a_split_secondary_goes_with_its_primary_and_a_neutral_is_left_out(unbalanced):
    (end,) = (row for row in unbalanced.buses if row.bus == "611.3")
    added = [replace(end, bus=f"house.{n}", parent=end.bus, v_pu=v) for n, v in ((1, 0.971), (2, 0.972), (4, 0.01))]
    panels = figure(replace(unbalanced, buses=unbalanced.buses + added), "voltage_profile").axes
    assert [voltages(axes) & {0.971, 0.972, 0.01} for axes in panels] == [set(), set(), {0.971, 0.972}]


def test_the_feeder_is_drawn_by_bus(unbalanced):
    axes = figure(unbalanced, "feeder").axes[0]
    place = {text.get_text(): tuple(text.xy) for text in axes.texts}
    assert sorted(text.get_text() for text in axes.texts) == sorted({"650", *THREE_PHASE, *LATERALS})
    assert list(map(tuple, axes.collections[-1].get_offsets())) == [place[bus] for bus in ("611", "684", "671")]


def test_the_unbalance_is_compared_with_that_of_idle_inverters(unbalanced):
    units = [{"bus": row.bus, "rating_kva": 170, "forecast_kw": 170} for row in unbalanced.inverters]
    study = {"network": {"case": "ieee13", "v_min": 0.9, "v_max": 1.1}, "inverter": units}
    # With no rating to spare, these inverters give no reactive power.
    idle = solve(load_study(study, {"solver.method": "central", "risk.method": "none"}))
    axes = figure(unbalanced, "unbalance").axes[0]
    names = [label.get_text() for label in axes.get_xticklabels()]
    assert set(names) == THREE_PHASE
    for bars, result in zip(axes.containers, (idle, unbalanced), strict=True):
        vuf = {row.bus: row.vuf_percent for row in result.buses}
        assert bars.datavalues == pytest.approx([vuf[f"{name}.1"] for name in names], abs=1e-5)
        assert f"{result.total_vuf_percent:.2f}%" in bars.get_label()


def test_the_unbalance_of_many_buses_is_drawn_along_the_feeder(unbalanced, monkeypatch):
    monkeypatch.setattr(style, "MOST_NAMED", 8)
    _, after = figure(unbalanced, "unbalance").axes[0].lines
    assert np.nanmax(after.get_ydata()) == max(row.vuf_percent or 0 for row in unbalanced.buses)


def test_convergence_shows_the_objective_in_use(unbalanced):
    axes = figure(unbalanced, "convergence").axes[0]
    reached = sum(row.vuf_percent**2 for row in unbalanced.buses if row.bus in {f"{bus}.1" for bus in THREE_PHASE})
    assert "VUF" in axes.get_ylabel()
    for label in ("Agents", "Central optimum"):
        assert curves(axes, label)[0].get_ydata()[-1] == pytest.approx(reached, rel=0.01)


def test_set_points_are_in_kvar(unbalanced):
    axes = figure(unbalanced, "setpoints").axes[0]
    assert "kVAr" in axes.get_ylabel()
    assert axes.containers[0].datavalues == pytest.approx(2 * np.sqrt(200**2 - 170**2))


def test_each_epsilon_crosses_its_own_limits_and_the_laxer_hides_none(unbalanced):
    limits = [RateRow("q_max", f"{n}.1", 0.15, 0.1, 0.2) for n in range(20)] + [RateRow("v_min", "611.3", 0.04, 0, 0.1)]
    axes = figure(unbalanced, "validation", validation=replace(validate(unbalanced, 10), limits=limits)).axes[0]
    names = [label.get_text() for label in axes.get_yticklabels()]
    assert names[:3] == ["Any network limit", "Low voltage, 611.3", "Injection capped, 0.1"]
    assert curves(axes, "ε = 5% for each network limit")[0].get_xydata().tolist() == [[5, 0.5], [5, 1.5]]
    assert curves(axes, "ε = 15% for each inverter limit")[0].get_xydata().tolist() == [[15, 1.5], [15, 12.5]]


def test_a_run_with_no_power_flow_has_no_voltages_to_draw(unbalanced):
    buses = [replace(row, v_pu=np.nan, ac_v_pu=None, vuf_percent=None) for row in unbalanced.buses]
    failed = replace(unbalanced, status="iteration_limit", buses=buses, history=[], inverters=[])
    assert set(figure_files(failed)) == {"feeder.pdf", "feeder.png"}
