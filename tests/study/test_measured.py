"""Studies whose samples come from a table."""

from collections import Counter

import numpy as np
import pytest

from admm_grid import InputError, load_result, load_study, save_result, solve, validate
from admm_grid.study.samples import planning_draw

ROWS = np.random.default_rng(0).uniform([100, 0.2, 50], [500, 0.4, 250], (5000, 3))


def study(folder, overrides=None, header="Roof_pv_kw,33_pv_mw,18_load_kw", rows=ROWS):
    np.savetxt(folder / "measured.csv", rows, delimiter=",", header=header, comments="")
    tables = {
        "network": {"case": "case33bw", "v_min": 0.95},
        "inverter": [{"bus": 18, "rating_mva": 1.5, "profile": "Roof"}, {"bus": 33, "rating_kva": 1500}],
        "uncertainty": {"table": folder / "measured.csv"},
        "risk": {"method": "quantile"},
    }
    return load_study(tables, overrides)


def test_forecasts_are_the_scaled_means(tmp_path):
    scales = {"uncertainty.table_scale": 2, "network.bus_load_scale": {18: 1.5}}
    scaled = study(tmp_path, {"uncertainty.held_out": 0} | scales)
    roof, other, load = 2 * ROWS.mean(axis=0)
    assert [unit.forecast_mw for unit in scaled.settings.inverter] == pytest.approx([roof / 1000, other])
    per_unit = scaled.per_unit
    at_18 = per_unit.base_mva * per_unit.feeder.load[per_unit.feeder.name == 18]
    assert at_18 == pytest.approx([1.5 * load / 1000 * (1 + 4j / 9)])


def test_held_out_rows_validate_the_plan_after_it_is_stored(tmp_path):
    result = solve(study(tmp_path))
    planned, held_out = result.study.measured.split(result.study.settings.uncertainty)
    assert sorted([*planned, *held_out]) == list(range(5000))
    checked = validate(result)
    assert (checked.samples, checked.distribution) == (1000, "measured")
    assert checked.worst_voltage_rate == pytest.approx(0.05, abs=0.02)
    save_result(result, tmp_path / "out")
    (tmp_path / "measured.csv").unlink()
    assert validate(load_result(tmp_path / "out")) == checked


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rows": ROWS[:100]}, "too few samples.*at least 200, and there are 80"),
        ({"rows": [*ROWS, ROWS.sum(axis=0)]}, "line 5002: this row is the total"),
        ({"header": "shed_pv_kw,33_pv_mw,18_load_kw"}, "no columns for the profile 'Roof'"),
        ({"header": "roof_pv_kw,roof_pv_mw,18_load_kw"}, "both in kW and in MW"),
        ({"header": "roof_pv_kw,32_pv_mw,18_load_kw"}, "forecast_mw .* is missing"),
    ],
)
def test_faulty_tables(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, **given)


def test_an_override_replaces_a_column_in_either_unit(tmp_path):
    for override in ({"inverter.rating_mva": 2}, {"inverter.rating_kva": 2000}):
        assert [unit.rating_mva for unit in study(tmp_path, override).settings.inverter] == [2, 2]


def daily(tmp_path, **uncertainty):
    """Twelve days of 48 rows, in which the PV output is the day's number in kW."""
    stamps = np.datetime64("2024-06-01T00:00") + np.timedelta64(30, "m") * np.arange(12 * 48)
    rows = "".join(f"{stamp},{row // 48}\n" for row, stamp in enumerate(stamps))
    (tmp_path / "days.csv").write_text(f"time,18_pv_kw\n{rows}")
    tables = {"network": {"case": "case33bw"}, "inverter": [{"bus": 18, "rating_mva": 1}]}
    study = load_study(tables | {"uncertainty": {"table": tmp_path / "days.csv"} | uncertainty})
    held_out = study.measured.split(study.settings.uncertainty)[1]
    return [
        Counter((rows // 48).tolist()) for rows in (planning_draw(study.settings, study.measured, 33).rows, held_out)
    ]


def test_whole_days_are_drawn_and_held_out(tmp_path):
    planned, held_out = daily(tmp_path, sampling="days", samples=150, held_out_days=5)
    assert (list(planned.values()), list(held_out.values())) == ([48] * 3, [48] * 5)
    scattered, same = daily(tmp_path, samples=150, held_out_days=5, seed=1)
    assert (len(scattered), scattered.total(), same) == (7, 150, held_out)
    assert not (set(planned) | set(scattered)) & set(held_out)
