"""Figures that use the lines' lengths: the profile of a large feeder, and the map's scale."""

from dataclasses import replace

import numpy as np
import pytest

from admm_grid import figure, load_study, solve
from admm_grid.readers.cases import read_case

pytest.importorskip("opendssdirect")


@pytest.fixture(scope="module")
def village():
    return solve(load_study("village-noon"), compare=False)


def with_network(result, **changes):
    return replace(result, study=replace(result.study, network=replace(result.study.network, **changes)))


def test_the_readmes_village_is_brought_within_its_limit_which_binds(village):
    assert (village.status, village.agents) == ("converged", 160)
    assert max(row.initial_v_pu for row in village.buses) == pytest.approx(1.109, abs=1e-3)
    assert max(row.v_pu for row in village.buses) < 1.1
    assert village.expected_lost_kw < village.initial_expected_lost_kw
    assert "v_max" in {row.limit for row in village.binding}


def test_each_line_has_its_own_band_at_its_distance(village):
    *_, panel = panels = figure(village, "voltage_profile").axes
    assert panel.get_xlabel() == "Distance from the source (m)"
    corners = np.array([path.vertices[:4] for axes in panels for path in axes.collections[0].get_paths()])
    # The longest street has 15 spans of 28 m, and then a service line of 13 m.
    assert corners[..., 0].max() == pytest.approx(15 * 28 + 13)
    margins = [row.v_max_pu - row.tightened_v_max_pu for row in village.buses if row.v_max_pu]
    assert (corners[:, 2, 1] - corners[:, 3, 1]).max() < 3 * max(margins)
    unknown = figure(with_network(village, lengths_km={}), "voltage_profile")
    assert unknown.axes[-1].get_xlabel() == "Lines from the source"


def test_a_map_has_a_scale_unless_it_is_a_diagram(village):
    (bar,) = figure(village, "map").axes[1].artists
    assert bar.txt_label.get_text() == "200 m"
    assert bar.size_bar.get_children()[0].get_width() == pytest.approx(200, rel=0.01)
    random = np.random.default_rng(0)
    lengths = {name: km * random.uniform(0.2, 5) for name, km in village.study.network.lengths_km.items()}
    (words,) = figure(with_network(village, lengths_km=lengths), "map").axes[1].artists
    assert words.txt.get_text() == "No scale is known"


def test_regulators_are_marked_at_their_buses(shared):
    result = solve(load_study(shared / "field/ieee123-peak.toml", {"risk.method": "none"}), compare=False)
    assert result.study.network.regulated_buses == {"150r", "9r", "25r", "160r"}
    (marks,) = (line for line in figure(result, "voltage_profile").axes[0].lines if line.get_label() == "Regulator")
    assert len(marks.get_xdata()) == 4


def test_pandapowers_lengths_are_read():
    networks = pytest.importorskip("pandapower.networks")
    net = networks.simple_four_bus_system()
    assert sorted(read_case(net).lengths_km.values()) == sorted(net.line.length_km)
