"""The benchmark's judge gives answers that are known without it, and the check of streets finds bad plans."""

from dataclasses import replace

import numpy as np
import pytest
from benchmarks.check_streets import main, misses
from benchmarks.judge import Judge
from benchmarks.streets import write_street
from dss_feeders import FAULTS
from scipy import stats

from admm_grid import load_study, solve, validate

PLANT = """\
new circuit.c basekv=12.47 bus1=src
new line.l bus1=src bus2=b r1=3 x1=3 r0=3 x0=3 c1=0 c0=0 length=1
new pvsystem.plant bus1=b kv=12.47 pmpp=1500 kva=1000 irradiance=0.6 wattpriority={}
set voltagebases=[12.47]
calcv
"""
QUICK = {"risk.method": "none", "solver.method": "central"}


def plant(folder, watts_first=False, **set_points):
    """900 ± 90 kW behind 1,000 kVA, with these set-points in place of the plan's."""
    (master := folder / "plant.dss").write_text(PLANT.format(watts_first))
    result = solve(load_study({"network": {"case": master, "v_min": 0.9, "v_max": 1.1}}, QUICK))
    return master, replace(result, inverters=[replace(result.inverters[0], **set_points)])


def mean_above(kw):
    return stats.norm(900, 90).expect(lambda sun: min(sun, 1000) - kw, lb=kw)


@pytest.mark.parametrize(
    ("watts_first", "set_points", "most_kw"),
    [
        (False, {"q_mvar": -0.4}, np.sqrt(1000**2 - 400**2)),
        (True, {"q_mvar": -0.4}, 1000),
        (True, {"q_mvar": 0.0, "p_limit_mw": 0.85, "p_mw": 0.85}, 850),
    ],
)
def test_pv_not_delivered_is_that_above_what_q_and_the_cap_leave(tmp_path, watts_first, set_points, most_kw):
    judge = Judge(*plant(tmp_path, watts_first, **set_points), samples=500)
    assert judge.plan.undelivered_kw == pytest.approx(mean_above(most_kw), rel=0.01, abs=1e-6)
    assert judge.nothing.undelivered_kw == pytest.approx(0, abs=1e-6)
    assert judge.nothing.losses_kw == pytest.approx(3 * (900 / 12.47 / 1.017) ** 2 / 1000, rel=0.03)


def test_a_limit_at_the_forecast_is_broken_half_the_time(tmp_path):
    master, result = plant(tmp_path, q_mvar=0.0)
    buses = [replace(row, v_max_pu=row.v_max_pu and row.initial_v_pu) for row in result.buses if "b." in row.bus]
    judge = Judge(master, replace(result, buses=buses), samples=1000)
    assert judge.plan.worst_rate == pytest.approx(0.5, abs=0.01)
    assert judge.plan.forecast_excess == pytest.approx(0, abs=1e-6)


def test_limits_are_on_the_voltages_that_customers_see(tmp_path):
    delta = "new transformer.t buses=[b c] conns=[delta delta] kvs=[12.47 0.48] kvas=[500 500]\n"
    delta += "new load.m bus1=c.1.2 phases=1 conn=delta kv=0.48 kw=200\nset voltagebases=[12.47 0.48]"
    (master := tmp_path / "delta.dss").write_text(PLANT.format(True).replace("set voltagebases=[12.47]", delta))
    result = solve(load_study({"network": {"case": master, "v_min": 0.9, "v_max": 1.2}}, QUICK))
    lowest = min((row for row in result.buses if row.v_max_pu), key=lambda row: row.limited_v_pu)
    assert lowest.across
    assert Judge(master, result, 1).plan.forecast_excess == pytest.approx(0.9 - lowest.limited_v_pu, abs=1e-5)


def test_each_sample_starts_from_the_plans_taps():
    result = solve(load_study(FAULTS / "reg.toml", QUICK | {"uncertainty.pv_sigma": 0.3}))
    ours, theirs = validate(result, 4000), Judge(FAULTS / "reg.dss", result, 1500).plan
    assert ours.switched_rate > 0.1
    assert theirs.worst_rate == pytest.approx(ours.worst_voltage_rate, abs=0.03)
    assert theirs.losses_kw == pytest.approx(ours.mean_losses_kw, rel=0.05)


def test_correlated_errors_on_a_street(tmp_path):
    study = write_street(1, tmp_path, houses=6)
    result = solve(load_study(study, QUICK | {"uncertainty.pv_correlation": 0.9}))
    ours, theirs = validate(result, 4000), Judge(study.with_suffix(".dss"), result, 1500).plan
    assert theirs.worst_rate == pytest.approx(ours.worst_voltage_rate, abs=0.04)
    assert theirs.losses_kw == pytest.approx(ours.mean_losses_kw, rel=0.02)


def test_what_it_cannot_sample_is_refused():
    result = solve(load_study(FAULTS / "reg.toml", QUICK | {"uncertainty.load_sigma": 0.1}))
    with pytest.raises(ValueError, match="load errors"):
        Judge(FAULTS / "reg.dss", result)


def test_each_fault_of_a_plan_is_named(tmp_path):
    master, result = plant(tmp_path, q_mvar=0.0)
    assert not dict(misses(Judge(master, result, 300)))
    wasteful = replace(result, inverters=[replace(result.inverters[0], q_mvar=-0.6)])
    assert set(dict(misses(Judge(master, wasteful, 300)))) == {"energy misjudged", "worse than nothing"}
    tight = replace(result, buses=[replace(row, v_max_pu=row.v_max_pu and 1.01) for row in result.buses])
    assert set(dict(misses(Judge(master, tight, 300)))) == {"too risky", "broken at the forecast"}


@pytest.mark.slow
def test_a_street_with_no_plan_fails_the_check(tmp_path, capsys):
    study = write_street(0, tmp_path, houses=5)
    study.write_text(f'[network]\ncase = "{study.stem}.dss"\nv_min = 0.5\nv_max = 0.6\n')
    assert main([str(study), "--jobs", "1"])
    assert "street0: not converged: infeasible" in capsys.readouterr().out
