import csv
import json

import numpy as np
import pytest
from feeders import write_case

from admm_grid import ConvergenceError, InputError, power_flow
from admm_grid.powerflow.newton import newton
from admm_grid.readers.cases import read_case

RADIAL = ["case16ci", "case18", "case33bw", "case69", "case85", "case141", "case533mt_hi", "case1197"]
OTHERS = ["case4_dist", "case30", "case39", "case57", "case118", "case145"]


def phasors(flow):
    return np.array([bus.v_pu * np.exp(1j * np.radians(bus.angle_deg)) for bus in flow.buses])


@pytest.mark.parametrize("name", RADIAL + OTHERS)
def test_matpower_references(shared, name):
    flow = power_flow(shared / f"cases/matpower/{name}.m")
    rows = list(csv.DictReader((shared / f"reference/matpower/{name}.csv").read_text().splitlines()))
    expected = [float(row["v_pu"]) * np.exp(1j * np.radians(float(row["angle_deg"]))) for row in rows]
    assert flow.method == ("sweep" if name in RADIAL else "newton")
    assert [bus.bus for bus in flow.buses] == [int(row["bus"]) for row in rows]
    assert np.abs(phasors(flow) - expected).max() < 1e-6
    losses = json.loads((shared / "reference/matpower/losses_kw.json").read_text())[name]
    assert flow.losses_kw == pytest.approx(losses, rel=1e-7, abs=1e-3)


def test_the_bundled_feeder_has_its_published_losses():
    assert power_flow("case33bw").losses_kw == pytest.approx(202.68, abs=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_the_sweep_agrees_with_newton_on_taps_either_way_round_and_parallel_lines(tmp_path, seed):
    rng = np.random.default_rng(seed)
    lines = []
    for bus in range(2, 12):
        ends = rng.permutation([rng.integers(1, bus), bus])
        tap = rng.choice([0, 0.97, 1.04])
        lines += [(*ends, complex(*rng.uniform(0.002, 0.02, 2)), 0, tap) for _ in range(rng.integers(1, 3))]
    loads = {bus: complex(*rng.uniform(0, 0.2, 2)) for bus in range(1, 12)}
    case = write_case(tmp_path / "c.m", loads, lines, shunts={4: 0.1, 9: -0.05}, source_voltage=1.03)
    flow = power_flow(case)
    assert flow.method == "sweep"
    assert phasors(flow) == pytest.approx(newton(read_case(case)), abs=1e-8)


def test_a_load_past_collapse_is_reported(tmp_path):
    with pytest.raises(ConvergenceError):
        power_flow(write_case(tmp_path / "c.m", {1: 0, 2: 10}, [(1, 2, 0.1 + 0.1j)]))


def test_an_island_is_named(tmp_path):
    with pytest.raises(InputError, match="buses 3 and 4"):
        power_flow(write_case(tmp_path / "c.m", {1: 0, 2: 1, 3: 1, 4: 1}, [(1, 2, 0.01), (3, 4, 0.01)]))
