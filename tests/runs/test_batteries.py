"""Batteries on a schedule and under the local rule, against a linear program, stored optima and OpenDSS."""

import json

import numpy as np
import pandapower as pp
import pytest
from dss_feeders import FAULTS, engine
from feeders import write_case
from hypothesis import given, settings
from hypothesis import strategies as st
from launch import admm_grid
from pandapower_nets import QUIET, town
from scipy.optimize import linprog

from admm_grid import InputError, load_study, save_result, simulate, solve
from admm_grid.dispatch.battery_schedule import Battery, BatterySchedule
from admm_grid.report.records import SIMULATION

SUN = np.array([0, 0, 0.5, 1, 0.6, 0])
PRICES = np.array([30, 20, 10, 5, 60, 120])
TIGHT = {"network.v_max": 1.02}


def best_earnings(battery, hours, prices):
    """By HiGHS, from the charge and the discharge in each period."""
    so_far = np.tril(np.ones((len(hours),) * 2)) * hours
    gained = np.hstack([battery.efficiency * so_far, -so_far / battery.efficiency])
    least = np.r_[np.full(len(hours) - 1, battery.least), battery.least_at_end]
    bounds = np.r_[np.full(len(hours), battery.most - battery.now), battery.now - least]
    cost = np.r_[prices * hours, -prices * hours]
    return -linprog(cost, np.vstack([gained, -gained]), bounds, bounds=(0, battery.power)).fun


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1))
def test_a_batterys_own_problem_earns_what_a_linear_program_does(seed):
    rng = np.random.default_rng(seed)
    count, now = rng.integers(2, 30), rng.uniform(0.2, 1)
    battery = Battery(rng.uniform(0.1, 1), rng.uniform(0.8, 1), 0.2, 1.0, now, now)
    hours, prices, planned = np.full(count, rng.choice([0.25, 1.0])), rng.uniform(0, 2, count), np.zeros(count)
    schedule = BatterySchedule(battery, hours, prices, penalty=0.02)
    for _ in range(10):
        planned = schedule.nearest(planned)
    assert planned @ (prices * hours) == pytest.approx(best_earnings(battery, hours, prices), abs=2e-3)


def small_day(folder, prices=PRICES, impedance=0.04 + 0.03j, **battery):
    """A house with PV and a battery at the end of two lines, in steps of four hours."""
    rows = [
        f"2024-06-01 {4 * n:02}:00,200,{900 * sun},{price}"
        for n, (sun, price) in enumerate(zip(SUN, prices, strict=True))
    ]
    (folder / "day.csv").write_text("\n".join(["time,3_load_kw,3_pv_kw,price_per_mwh", *rows, ""]))
    case = write_case(folder / "line.m", {1: 0, 2: 0.1, 3: 0.2}, [(1, 2, impedance), (2, 3, impedance)])
    return {
        "network": {"case": case, "v_min": 0.9, "v_max": 1.03},
        "inverter": [{"bus": 3, "rating_kva": 900}, {"bus": 2, "rating_kva": 50, "forecast_kw": 0}],
        "battery": [{"bus": 3, "power_kw": 300, "energy_kwh": 1600} | battery],
        "uncertainty": {"table": str(folder / "day.csv")},
        "risk": {"method": "none"},
        "control": {"curtailment": "least"},
        "solver": {"objective": "cost"},
        "simulation": {"controllers": ["admm_schedule"], "forecast": "perfect"},
    }


def column(day, name, controller="admm_schedule"):
    return np.array([getattr(row, name) for row in day.schedule if row.controller == controller])


@pytest.mark.parametrize("battery", [{}, {"efficiency": 0.6}, {"initial": 0.9}, {"reserve": 0.4}, {"power_kw": 90}])
def test_with_no_losses_the_schedule_is_the_linear_programs(tmp_path, battery):
    study = load_study(small_day(tmp_path, impedance=1e-5 + 1e-5j, **battery))
    day, (unit,) = simulate(study), study.settings.battery
    least, first = unit.energy_mwh * np.array([unit.reserve, unit.initial])
    ideal = Battery(unit.power_mw, unit.efficiency**0.5, least, unit.energy_mwh, first, first)
    expected = best_earnings(ideal, np.full(6, 4.0), PRICES)
    assert 4 * column(day, "p_mw") @ PRICES == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("prices", [PRICES, PRICES - 40, -PRICES, 0 * PRICES])
def test_energy_is_conserved_at_any_price(tmp_path, prices):
    day = simulate(load_study(small_day(tmp_path, prices)))
    (total,), p, stored = day.controllers, column(day, "p_mw"), column(day, "stored_mwh")
    assert (total.has_failed, total.hours_outside_limits) == (False, 0)
    assert stored == pytest.approx(0.8 - 4 * np.where(p > 0, p / 0.9**0.5, p * 0.9**0.5).cumsum())
    assert -1e-9 <= stored.min() <= stored.max() <= 1.6 + 1e-9
    assert stored[-1] >= 0.8 - 1e-5
    for step, given_mw in zip(day.timeline, p, strict=True):
        drawn = step.load_kw + step.losses_kw + step.curtailed_kw - step.pv_kw - 1000 * given_mw
        assert step.import_kw == pytest.approx(drawn, abs=1e-3)


def test_the_schedule_saves_pv_that_would_be_curtailed(tmp_path):
    keys = {"simulation.controllers": ["admm", "admm_schedule"], "solver.objective": "import"}
    idle, scheduled = simulate(load_study(small_day(tmp_path), keys)).controllers
    assert scheduled.curtailed_kwh < 0.1 * idle.curtailed_kwh
    assert scheduled.import_kwh < idle.import_kwh


def test_a_rating_lets_a_battery_give_reactive_power(tmp_path):
    without, rated = (simulate(load_study(small_day(tmp_path, **keys), TIGHT)) for keys in ({}, {"rating_kva": 320}))
    assert not column(without, "q_mvar").any()
    assert 0.31 < np.hypot(column(rated, "p_mw"), column(rated, "q_mvar")).max() <= 0.32 + 1e-9
    assert rated.controllers[0].cost < without.controllers[0].cost


def test_each_horizon_ends_with_the_energy_that_it_began_with(tmp_path):
    whole, halves = (simulate(load_study(small_day(tmp_path), {"simulation.horizon_hours": n})) for n in (24, 12))
    assert column(halves, "stored_mwh")[[2, 5]].min() >= 0.8 - 1e-5
    assert whole.controllers[0].cost < halves.controllers[0].cost


def test_the_schedule_keeps_the_margins(tmp_path):
    keys = {"risk.method": "gaussian", "uncertainty.load_sigma": 0.1, "uncertainty.samples": 300}
    bare, careful = (simulate(load_study(small_day(tmp_path), TIGHT | own)) for own in ({}, keys))
    assert careful.timeline[3].v_max_pu < bare.timeline[3].v_max_pu - 1e-3
    assert careful.controllers[0].promised_rate == 0.05


def test_self_consumption_by_hand(tmp_path):
    day = simulate(load_study(small_day(tmp_path, efficiency=0.64), {"simulation.controllers": ["self_consumption"]}))
    # It gives 0.8 of its 800 kWh, takes the surplus, then what room is left, and covers the evening's load.
    assert 1000 * column(day, "p_mw", "self_consumption") == pytest.approx([160, 0, -250, -250, 0, 200])
    assert 1000 * column(day, "stored_mwh", "self_consumption") == pytest.approx([0, 0, 800, 1600, 1600, 600])
    assert day.controllers[0].battery_losses_kwh == pytest.approx(160 + 400 + 200)
    assert not day.controllers[0].all_messages


def test_a_table_of_batteries_reads_like_entries(tmp_path):
    tables = small_day(tmp_path, efficiency=0.8)
    (tmp_path / "batteries.csv").write_text("Bus;Power (kW);energy_kwh;efficiency\n3;300;1600;0,8\n")
    from_table = load_study(tables | {"battery": []}, {"network.batteries": str(tmp_path / "batteries.csv")})
    assert from_table.settings.battery == load_study(tables).settings.battery


@pytest.mark.parametrize(
    ("battery", "message"),
    [
        ({"bus": 9}, "no bus 9"),
        ({"rating_kva": 100}, "rating below its power"),
        ({"reserve": 0.7}, "starts below its reserve"),
        ({"efficiency": 90}, "efficiency"),
        ({"device": "storage 1"}, "no storage 'storage 1'"),
    ],
)
def test_bad_batteries(tmp_path, battery, message):
    with pytest.raises(InputError, match=message):
        load_study(small_day(tmp_path, **battery))


def test_a_solve_says_that_it_holds_the_batteries_still(tmp_path):
    result = solve(load_study(small_day(tmp_path), {"uncertainty.held_out": 0}))
    assert any("batter" in note for note in result.notes)


@QUIET
def test_pandapowers_storage_becomes_a_battery_unless_a_table_is_named(tmp_path):
    net = town()
    pp.create_storage(net, 13, 0.1, 2.0, soc_percent=25, min_e_mwh=0.2, max_p_mw=0.5, min_p_mw=-0.5)
    (battery,) = load_study(net).settings.battery
    assert (battery.bus, battery.power_mw, battery.energy_mwh) == (13, 0.5, 2.0)
    assert (battery.initial, battery.reserve, battery.device) == (0.25, 0.1, "storage 0")
    (table := tmp_path / "batteries.csv").write_text("bus,power_kw,energy_kwh\n")
    assert not load_study(net, {"network.batteries": str(table)}).settings.battery


REPLAYED = """
New LoadShape.day npts=8 interval=3 mult=[0.3 0.2 0.6 0.4 0.3 0.9 1.3 0.7]
New LoadShape.sun npts=8 interval=3 mult=[0 0 0.4 1 0.9 0.3 0 0]
BatchEdit Load..* daily=day
New PVSystem.roof bus1=b kV=12.47 kVA=2200 Pmpp=2000 daily=sun Vmaxpu=2
New Storage.own bus1=b kV=12.47 kWrated=500 kVA=600 kWhrated=3000 %stored=40 %reserve=10
"""


@pytest.mark.parametrize("regulators", ["auto", "optimised", "frozen"])
@pytest.mark.slow
def test_a_three_phase_day_replays_in_opendss(tmp_path, regulators):
    (case := tmp_path / "case.dss").write_text((FAULTS / "reg.dss").read_text() + REPLAYED)
    prices = "".join(
        f"2024-01-01 {3 * step:02}:00,{price}\n" for step, price in enumerate([40, 20, 60, 5, 9, 90, 99, 30])
    )
    (tmp_path / "prices.csv").write_text(f"time,price_per_mwh\n{prices}")
    own = load_study({"network": {"case": case}}).settings.battery[0].model_dump(exclude_none=True)
    tables = {
        "network": {"case": case, "regulators": regulators, "v_min": 0.9, "v_max": 1.1},
        "battery": [own, {"bus": "b", "phase": "a", "power_kw": 150, "energy_kwh": 900, "efficiency": 0.8}],
        "uncertainty": {"table": tmp_path / "prices.csv"},
        "risk": {"method": "none"},
        "solver": {"objective": "cost"},
        "simulation": {"controllers": ["admm_schedule"], "forecast": "perfect"},
    }
    day = simulate(load_study(tables))
    folder, dss = save_result(day, tmp_path / "day", plots=False), engine()
    dss(f'Clear\nRedirect "{case}"\nRedirect "{folder / "replay.dss"}"\nSet Tolerance=1e-9 MaxIterations=100')
    voltages, stored = [], []
    for command in (folder / "replay_steps.dss").read_text().splitlines():
        dss(command)
        if command.startswith("Solve"):
            magnitudes = dss.Circuit.AllBusMagPu()[3:]
            voltages.append([min(magnitudes), max(magnitudes)])
            for number in (1, 2):
                dss(f"? Storage.admm_grid_battery_{number}.kWhStored")
                stored.append(float(dss.Text.Result()))
    assert np.ptp(stored[::2]) > 1000
    assert bool(day.controllers[0].tap_moves) == (regulators != "frozen")
    assert np.array([[row.v_min_pu, row.v_max_pu] for row in day.timeline]) == pytest.approx(
        np.array(voltages), abs=1e-6
    )
    assert 1000 * column(day, "stored_mwh") == pytest.approx(stored, abs=0.01)


@pytest.mark.slow
def test_the_schedule_is_the_same_on_three_ranks_and_over_lossy_links(tmp_path):
    tables = small_day(tmp_path) | {"battery": [{"bus": bus, "power_kw": 200, "energy_kwh": 900} for bus in (2, 3)]}
    alone = simulate(load_study(tables))
    lossy = simulate(load_study(tables, {"links.loss": 0.2}))
    assert lossy.controllers[0].dropped_messages
    assert lossy.controllers[0].cost == pytest.approx(alone.controllers[0].cost, rel=1e-4)

    lines = [
        f"{name}.{key} = {json.dumps(value)}"
        for name, own in tables.items()
        if isinstance(own, dict)
        for key, value in own.items()
    ]
    for name in ("inverter", "battery"):
        lines += [line for row in tables[name] for line in (f"[[{name}]]", *(f"{k} = {v}" for k, v in row.items()))]
    (tmp_path / "day.toml").write_text("\n".join(lines))
    job = admm_grid("simulate", tmp_path / "day.toml", "--out", tmp_path / "out", ranks=3)
    assert job.returncode == 0, job.stderr
    assert column(SIMULATION.read(tmp_path / "out"), "p_mw") == pytest.approx(column(alone, "p_mw"), abs=1e-9)
    assert {"schedule.csv", "schedule.png"} <= {path.name for path in (tmp_path / "out").iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case33bw-day", "case85-day"])
@pytest.mark.parametrize(("objective", "total"), [("import", "import_kwh"), ("cost", "cost")])
def test_the_days_optimum(shared, name, objective, total):
    best = json.loads((shared / "reference/day_optimum.json").read_text())[name][total]
    _, idle, scheduled = simulate(load_study(shared / f"days/{name}.toml", {"solver.objective": objective})).controllers
    assert getattr(idle, total) == pytest.approx(best["idle"], rel=1e-5)
    assert 0.99 <= (getattr(scheduled, total) - best["idle"]) / (best["scheduled"] - best["idle"]) <= 1.0001
    assert (scheduled.has_failed, scheduled.hours_outside_limits) == (False, 0)
