"""Simulations against single solves, plain power flows and hand calculations."""

from dataclasses import replace

import numpy as np
import pytest

from admm_grid import InputError, load_study, simulate, solve
from admm_grid.powerflow.newton import branch_flows, newton
from admm_grid.readers.cases import BUNDLED

HOMES = np.genfromtxt(BUNDLED / "synthetic_15homes_hourly.csv", delimiter=",", names=True, skip_header=1)
TOTAL = sum(HOMES[name] for name in HOMES.dtype.names if name.endswith("load_kw"))
QUICK = {"uncertainty.samples": 60, "simulation.controllers": ["admm"]}


@pytest.fixture(scope="module")
def week():
    study = load_study("case33bw-week", QUICK)
    return study, simulate(study)


def hour_of(study, row):
    """The table's row as a study of its own, with no table."""
    settings, network = study.settings, study.network
    mw = settings.uncertainty.table_scale / 1000
    scales = {bus: settings.network.load_scale * TOTAL[row] / TOTAL.max() for bus in network.buses.name}
    for unit in settings.inverter:
        own = network.base_mva * network.buses.load[unit.bus - 1].real / settings.network.bus_load_scale[str(unit.bus)]
        scales[unit.bus] = mw * HOMES[f"{unit.profile}_load_kw"][row] / own
    return {
        "network": {"case": "case33bw", "v_min": 0.95, "v_max": 1.05, "bus_load_scale": scales},
        "inverter": [
            {"bus": unit.bus, "rating_mva": unit.rating_mva, "forecast_mw": mw * HOMES[f"{unit.profile}_pv_kw"][row]}
            for unit in settings.inverter
        ],
        "uncertainty": settings.uncertainty.model_dump(include={"pv_sigma", "load_sigma", "samples"}),
    }


@pytest.mark.parametrize("row", [5, 12, 43, 85, 116, 167])
@pytest.mark.slow
def test_a_week_agrees_with_single_solves_and_power_flows(week, row):
    study, simulation = week
    single = solve(load_study(hour_of(study, row - 1), {"solver.method": "central"}))
    assert simulation.intervals[row].status == single.status == "converged"
    q = np.array([each.q_mvar for each in simulation.setpoints[7 * row : 7 * row + 7]])
    assert q == pytest.approx([each.q_mvar for each in single.inverters], abs=2e-3)

    now, network = hour_of(study, row), study.network
    load = network.buses.load * list(now["network"]["bus_load_scale"].values())
    for unit, mvar in zip(now["inverter"], q, strict=True):
        capacity = np.sqrt(unit["rating_mva"] ** 2 - unit["forecast_mw"] ** 2)
        load[unit["bus"] - 1] -= (unit["forecast_mw"] + 1j * np.clip(mvar, -capacity, capacity)) / network.base_mva
    voltage = newton(replace(network, buses=replace(network.buses, load=load)))
    step, v = simulation.timeline[row], np.abs(voltage[1:])
    assert step.losses_kw == pytest.approx(1000 * network.base_mva * np.add(*branch_flows(network, voltage)).real.sum())
    assert (step.v_min_pu, step.v_max_pu) == pytest.approx((v.min(), v.max()))
    assert step.outside_limits == (v.min() < 0.95 or v.max() > 1.05)


@pytest.mark.slow
def test_warm_starts_at_least_halve_the_iterations(week):
    (warm,) = week[1].controllers
    (cold,) = simulate(load_study("case33bw-week", QUICK | {"simulation.warm_start": False})).controllers
    assert 2 * warm.iterations <= cold.iterations
    assert warm.losses_kwh == pytest.approx(cold.losses_kwh, rel=1e-4)
    assert warm.messages == 12 * warm.iterations


@pytest.mark.parametrize("keys", [{"solver.fast_path": False}, {"links.loss": 0.2}, {"solver.method": "central"}])
@pytest.mark.slow
def test_other_solvers_give_the_same_morning(week, keys):
    morning = simulate(load_study("case33bw-week", QUICK | keys | {"simulation.days": 0.4}))
    assert [row.losses_kw for row in morning.timeline] == pytest.approx(
        [r.losses_kw for r in week[1].timeline[:10]], rel=1e-3
    )


def series(tmp_path, load_kw, pv_kw, unit=None, times=None, **simulation):
    """Half-hourly by default, with one house at the end of the lightly loaded 33-bus feeder."""
    times = times or np.datetime64("2024-06-01T00:00") + np.timedelta64(30, "m") * np.arange(len(load_kw))
    rows = "".join(f"{time},{load},{pv}\n" for time, load, pv in zip(times, load_kw, pv_kw, strict=True))
    (tmp_path / "day.csv").write_text(f"time,18_load_kw,18_pv_kw\n{rows}")
    tables = {
        "network": {"case": "case33bw", "load_scale": 0.2, "v_min": 0.95},
        "inverter": [{"bus": 18, "rating_kva": 400} | (unit or {})],
        "uncertainty": {"table": tmp_path / "day.csv", "held_out": 0},
        "risk": {"method": "none"},
        "simulation": {"controllers": ["admm"]} | simulation,
    }
    return simulate(load_study(tables))


def test_an_infeasible_interval_holds_the_last_set_points(tmp_path):
    day = series(tmp_path, [100, 100, 1500, 1500, 200, 200], [0] * 6, forecast="perfect")
    assert [row.status for row in day.intervals] == ["converged", "infeasible", "converged"]
    assert "v_min" in day.intervals[1].message
    first, held, last = (row.q_mvar for row in day.setpoints)
    assert first == held != last
    (total,) = day.controllers
    assert (total.infeasible_intervals, total.hours_outside_limits) == (1, 1.0)
    assert total.reactive_kvarh == pytest.approx(1000 * (first + held + last))


@pytest.mark.parametrize(("forecast", "expected"), [("perfect", [15, 35, 55]), ("persistence", [10, 15, 35])])
def test_forecasts(tmp_path, forecast, expected):
    day = series(tmp_path, [50] * 6, [10, 20, 30, 40, 50, 60], forecast=forecast)
    assert [1000 * row.forecast_mw for row in day.setpoints] == pytest.approx(expected)


def test_storage_empties_and_refills(tmp_path):
    unit = {"droop_p": 1.0, "storage_kw": 80, "storage_kwh": 70}
    keys = {"controllers": ["admm_droop"], "interval_minutes": 240, "storage_efficiency": 0.8}
    day = series(tmp_path, [100, 150, 300, 300, 100, 100, 100], [0, 0, 0, 0, 50, 200, 200], unit, **keys)
    # The rise of 50 kW, then the power limit, then what is left; refilled by the PV, the power limit and the room.
    assert [row.discharge_kw for row in day.timeline] == pytest.approx([0, 50, 80, 10, 0, 0, 0], abs=1e-4)
    assert [row.stored_kwh for row in day.timeline] == pytest.approx([70, 45, 5, 0, 20, 52, 70], abs=1e-4)


def test_a_day_with_a_clock_change_has_23_hours(tmp_path):
    times = [f"2024-03-{day} {hour:02}:00" for day in (10, 11) for hour in range(24) if (day, hour) != (10, 2)]
    day = series(tmp_path, [50] * 47, [0] * 47, times=times, controllers=["none"], days=1)
    assert [row.hour for row in day.timeline] == list(range(23))


def test_every_controller_on_an_unbalanced_feeder():
    keys = {"simulation.start": "2021-04-01T11:00", "simulation.days": 0.125, "uncertainty.samples": 200}
    day = simulate(load_study("ieee13-paper", keys | {"solver.objective": "losses"}))
    totals = {row.controller: row for row in day.controllers}
    assert len(totals) == 10
    assert [name for name, row in totals.items() if row.messages] == ["admm", "admm_droop"]
    assert totals["none"].reactive_kvarh == 0
    assert totals["admm"].losses_kwh == pytest.approx(min(row.losses_kwh for row in day.controllers), rel=0.02)
    assert not any(row.failed_steps or row.unconverged_intervals for row in day.controllers)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": "2023-01-01"}, "runs from 2024-06-01T00:00:00 to 2024-06-01T01:30:00"),
        ({"start": "June"}, "should be like 2016-08-01"),
        ({"days": 2}, "too long"),
        ({"interval_minutes": 45}, "multiple of the step, 30 minutes"),
        ({"controllers": ["voltvar"]}, "did you mean 'volt_var'"),
        ({"times": [f"2024-06-01 {hour:02}:00" for hour in (10, 11, 12, 15)]}, "day.csv, line 5"),
    ],
)
def test_bad_input(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        series(tmp_path, [50] * 4, [0] * 4, **keys)


def homes(**keys):
    """A fortnight after the table's start, with errors far larger than its sigmas say."""
    tables = {"simulation.start": "2021-04-20", "simulation.days": 1, "simulation.controllers": ["admm"]}
    tables |= {"uncertainty.pv_sigma": 0.01, "uncertainty.load_sigma": 0.0, "control.curtailment": "least"}
    return simulate(load_study("case33bw-week", tables | {"network.v_min": 0.96, "network.v_max": 1.02} | keys))


@pytest.mark.slow
def test_past_errors_keep_a_promise_that_the_sigmas_break():
    (given,), (past,) = (homes(**{"simulation.errors": errors}).controllers for errors in ("given", "past"))
    assert past.worst_rate <= 2 * past.promised_rate < given.worst_rate
    assert "MORE THAN PROMISED" in given.promise


def test_a_simulation_with_no_past_says_so():
    day = homes(**{"simulation.errors": "past", "simulation.start": "2021-04-01", "simulation.days": 0.1})
    assert any("too little past lay before the first 3 dispatches" in note for note in day.notes)


@pytest.mark.slow
def test_four_weeks_of_measured_homes_keep_the_promise(shared):
    keys = {"uncertainty.table": shared / "profiles/fontana_15homes_hourly.csv", "simulation.errors": "past"}
    keys |= {"simulation.start": "2016-10-01", "simulation.days": 28, "simulation.controllers": ["none", "admm"]}
    idle, planned = homes(**keys).controllers
    assert planned.worst_rate <= 0.1 < idle.worst_rate


@pytest.mark.slow
def test_a_flat_objective_settles_in_every_hour():
    (total,) = simulate(load_study("ieee13-paper", {"simulation.controllers": ["admm"]})).controllers
    assert not total.has_failed
