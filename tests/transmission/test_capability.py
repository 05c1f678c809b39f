"""Capability curves and dispatchable loads, on the nine-bus system of Chow's book with 2.5 times its reactive load."""

import json

import pytest

from admm_grid import Study, load_study, solve, validate

CASE = """function mpc = nine
define_constants;
mpc.baseMVA = 100;
mpc.bus = ones(9, 13);
mpc.bus(:, BUS_I) = 1:9;
mpc.bus(1:3, BUS_TYPE) = [3 2 2];
mpc.bus(:, [PD QD GS BS VA]) = 0;
mpc.bus([5 7 9], [PD QD]) = [90 75; 100 87.5; 125 125];
mpc.bus(:, VMAX) = 1.1;
mpc.bus(:, VMIN) = 0.9;
mpc.gen = [1 0 0 300 -300 1 100 1 250 10; 2 163 0 300 -300 1 100 1 300 10; 3 85 0 300 -300 1 100 1 270 10];
mpc.branch = [
 1 4 0 0.0576 0 250; 4 5 0.017 0.092 0.158 250; 5 6 0.039 0.17 0.358 150
 3 6 0 0.0586 0 300; 6 7 0.0119 0.1008 0.209 150; 7 8 0.0085 0.072 0.149 250
 8 2 0 0.0625 0 250; 8 9 0.032 0.161 0.306 250; 9 4 0.01 0.085 0.176 250
];
mpc.branch(:, BR_STATUS) = 1;
mpc.gencost = [2 0 0 3 0.11 5 150; 2 0 0 3 0.085 1.2 600; 2 0 0 3 0.1225 1 335];
"""
CHANGES = {
    "plain": "",
    "ceiling": "mpc.gen(1:2, PC1:QC2MAX) = [0 100 -100 100 -100 30; 0 150 -100 120 -100 0];",
    "slack": "mpc.gen(1, PC1:QC2MAX) = [0 100 -100 150 -100 70];",
    "floor": "mpc.gen(3, PC1:QC2MAX) = [0 100 -50 200 90 200];",
    "loads": """mpc.gen(4:5, :) = [5 0 0 0 -60 1 100 1 0 -80; 7 0 0 20 0 1 100 1 0 -40];
        mpc.gencost(4:5, :) = [2 0 0 3 0.1 40 0; 2 0 0 3 0.2 36 0];""",
}
# From runopf of PYPOWER 5.1.21, on its case9 with the same changes.
COSTS = {"plain": 5340.1135, "ceiling": 9493.2793, "slack": 5350.749, "floor": 5362.308, "loads": 4910.7383}
AC, RECOVERED = {"model": "ac"}, {"model": "soc", "margins": {"stage": "recovered"}}


def study(folder, kind, own, at_risk=False):
    (folder / "nine.m").write_text(CASE + CHANGES[kind])
    tables = {"network": {"case": folder / "nine.m"}, "transmission": own, "risk": {"method": "none"}}
    if at_risk:
        tables |= {"risk": {}, "uncertainty": {"samples": 4000}, "wind": [{"bus": 9, "forecast_mw": 30, "sigma_mw": 8}]}
    return load_study(tables)


@pytest.mark.parametrize("kind", COSTS)
def test_costs_are_pypowers(tmp_path, kind):
    assert solve(study(tmp_path, kind, AC)).cost == pytest.approx(COSTS[kind], rel=1e-6)
    recovered = solve(study(tmp_path, kind, RECOVERED))
    assert recovered.cost == pytest.approx(COSTS[kind], rel=2e-3)
    assert all(row.q_min_mvar - 1e-3 <= row.q_mvar <= row.q_max_mvar + 1e-3 for row in recovered.generators)
    assert solve(study(tmp_path, kind, {"model": "soc"})).cost <= COSTS[kind] * (1 + 1e-6)


def test_a_stored_curve_still_binds(tmp_path):
    stored = json.loads(json.dumps(study(tmp_path, "slack", AC).to_stored(), allow_nan=False))
    result = solve(Study.from_stored(*stored))
    unit = result.generators[0]
    assert [unit.q_mvar, unit.q_max_mvar] == pytest.approx([150 - 0.8 * unit.p_mw] * 2, abs=1e-3)
    assert ("q_max", 1) in [(row.limit, row.bus) for row in result.binding]


@pytest.mark.parametrize("own", [AC, RECOVERED], ids=["ac", "soc"])
@pytest.mark.parametrize(("kind", "limit"), [("slack", ("q_max", 1)), ("floor", ("q_min", 3))])
def test_a_curve_is_passed_as_often_as_epsilon(tmp_path, own, kind, limit):
    result = solve(study(tmp_path, kind, own, at_risk=True))
    rates = {(row.limit, row.bus): row.rate for row in validate(result, 4000).limits}
    assert rates[limit] == pytest.approx(0.05, abs=0.015)
    assert max(rates.values()) < 0.065
    assert limit in [(row.limit, row.bus) for row in result.binding]


@pytest.mark.parametrize("own", [AC, RECOVERED], ids=["ac", "soc"])
def test_loads_keep_their_power_factor_under_errors(tmp_path, own):
    result = solve(study(tmp_path, "loads", own | {"participation": "equal"}, at_risk=True))
    loads = result.generators[3:]
    assert [row.q_mvar / row.p_mw for row in loads] == pytest.approx([0.75, -0.5])
    assert [(row.participation, row.q_margin_mvar) for row in loads] == [(0, 0)] * 2
    assert validate(result, 4000).worst_rate < 0.065


def test_the_dc_model_says_what_it_leaves_out(tmp_path):
    assert "capability curves" in solve(study(tmp_path, "floor", {})).notes[0]
