"""Every column of a measured table is used or named."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from admm_grid import InputError, load_study, simulate, solve
from admm_grid.study.study import Study

FAULTS = Path(__file__).parents[1] / "fixtures/faults"
INVERTERS = [{"bus": 18, "rating_kva": 900, "profile": "roof"}, {"bus": 33, "rating_kva": 900, "forecast_kw": 100}]
STREET = """
new circuit.c basekv=0.4 pu=1 bus1=src r1=0.001 x1=0.003 r0=0.001 x0=0.003
new line.a bus1=src bus2=house r1=0.05 x1=0.02 r0=0.05 x0=0.02 c1=0 c0=0 length=1
new line.b bus1=house bus2=shed r1=0.05 x1=0.02 r0=0.05 x0=0.02 c1=0 c0=0 length=1
new line.c bus1=shed bus2=barn r1=0.05 x1=0.02 r0=0.05 x0=0.02 c1=0 c0=0 length=1
new load.oven bus1=house.1 phases=1 kv=0.23 kw=3 kvar=0
new load.pump bus1=house.2 phases=1 kv=0.23 kw=1 kvar=1
new generator.engine bus1=house kv=0.4 kw=2 pf=1
set voltagebases=[0.4]
calcv
"""


def day(folder, header, tables=None, hours=24, overrides=None):
    """A study whose nth column is 8·n in every row."""
    values = ",".join(str(8 * n) for n in range(1, header.count(",") + 2))
    stamps = np.datetime64("2024-06-01T00:00") + np.timedelta64(1, "h") * np.arange(hours)
    (folder / "day.csv").write_text(f"time,{header}\n" + "".join(f"{stamp},{values}\n" for stamp in stamps))
    usual = {"network": {"case": "case33bw"}, "inverter": INVERTERS, "uncertainty": {"table": folder / "day.csv"}}
    return load_study(usual | (tables or {}), overrides)


def test_a_near_miss_is_named_in_a_simulation():
    (note,) = simulate(load_study(FAULTS / "near_miss.toml")).notes
    assert note.startswith(
        "near_miss.csv: this column is not used: 33_pv_w (did you mean 33_pv_kw, with values in kW?)"
    )


@pytest.mark.parametrize(
    ("column", "said"),
    [
        ("33_pv", "33_pv (did you mean 33_pv_kw, with values in kW?)"),
        ("PV 33 (MW)", "pv_33_mw (did you mean 33_pv_mw?)"),
        ("Bus 33 solar (kW)", "bus_33_solar_kw (did you mean 33_pv_kw?)"),
        ("bus33_pv_kw", "bus33_pv_kw (did you mean 33_pv_kw?)"),
        ("32_pv_kw", "32_pv_kw (did you mean 33_pv_kw?)"),
        ("25_laod_kw", "25_laod_kw (did you mean 25_load_kw?)"),
        ("25_load_kwh", "25_load_kwh (did you mean 25_load_kw, with values in kW?)"),
        ("25_load_kvar", "25_load_kvar (no column gives that load's kW)"),
        ("125_load_kw", "125_load_kw"),
        ("rooof_load_kw", "rooof_load_kw (did you mean roof_load_kw?)"),
        ("Temperature", "temperature"),
        ("18_pv_kw", "18_pv_kw (another column goes before it)"),
        ("roof_wind_kw", "roof_pv_kw (another column goes before it)"),
        ("", "number 3 (it has no name)"),
    ],
)
def test_an_unused_column_is_named(tmp_path, column, said):
    (note,) = day(tmp_path, f"roof_pv_kw,{column}").notes
    assert note.startswith(f"day.csv: this column is not used: {said}.")


def test_all_are_named_however_many(tmp_path):
    names = [f"meter{n}_load_kw" for n in range(60)]
    (note,) = day(tmp_path, ",".join(["roof_pv_kw", *names])).notes
    assert f"these 60 columns are not used: {', '.join(names)}." in note


def test_a_table_that_is_all_used_has_no_note(tmp_path):
    assert day(tmp_path, "roof_pv_kw,roof_load_kw,33_pv_kw,25_load_kw").notes == []


def test_a_load_that_only_sets_the_level_of_the_others_is_told_apart(tmp_path):
    (note,) = day(tmp_path, "roof_pv_kw,town_load_kw", {"simulation": {"other_loads": "follow"}}).notes
    assert note.startswith("day.csv: no bus takes town_load_kw. Such a load only counts in the total")


def test_an_error_for_want_of_a_column_names_the_near_miss(tmp_path):
    with pytest.raises(InputError, match=r"profile 'roof'.*rof_pv_kw \(did you mean roof_pv_kw\?\)"):
        day(tmp_path, "rof_pv_kw,33_pv_kw")


def test_a_grid_names_its_unused_columns(tmp_path):
    tables = {"network": {"case": FAULTS.parent / "three.m"}, "inverter": [], "transmission": {}, "wind": [{"bus": 2}]}
    (note,) = day(tmp_path, "2_wind_mw,1_wind_mw,3_lod_mw", tables).measured.notes
    assert "not used: 3_lod_mw (did you mean 3_load_mw?), 1_wind_mw." in note


def test_a_load_column_may_be_named_after_an_opendss_bus():
    simulation = simulate(load_study(FAULTS / "load_by_bus.toml"))
    assert [step.load_kw for step in simulation.timeline] == pytest.approx(range(10, 34))
    assert not [note for note in simulation.notes if "not used" in note]


@pytest.mark.parametrize(
    ("header", "changed"),
    [
        ("house_load_kw", {"load.oven": 6, "load.pump": 2 + 2j}),
        ("house_load_kw,pump_load_kw", {"load.oven": 8, "load.pump": 16 + 16j}),
        ("shed_load_kw", {"shed.3": 8}),
        ("barn_load_kw", {"barn.1.2.3": 8}),
    ],
)
def test_a_bus_column_is_shared_by_the_loads_there_or_adds_one(tmp_path, header, changed):
    (tmp_path / "street.dss").write_text(STREET)
    tables = {
        "network": {"case": tmp_path / "street.dss"},
        "inverter": [{"bus": "shed.3", "rating_kva": 5, "forecast_kw": 1}],
    }
    per_unit = day(tmp_path, header, tables, overrides={"uncertainty.table_power_factor": 1}).per_unit
    loads = dict(zip(per_unit.area.loads.name, 1000 * per_unit.base_mva * per_unit.area.loads.power, strict=True))
    assert loads == pytest.approx({"load.oven": 3, "load.pump": 1 + 1j, "generator.engine": -2} | changed)


def test_a_measured_load_leaves_what_else_is_at_its_bus(tmp_path):
    """Bus 25 of case33bw draws 420 kW and 200 kVAr. Here a battery there gives 100 kW."""
    study = day(tmp_path, "roof_pv_kw,25_load_kw", {"simulation": {"controllers": ["none"]}})
    network = study.network
    battery = np.where(np.array(network.buses.name) == 25, -0.1 / network.base_mva, 0j)
    network = replace(network, buses=replace(network.buses, load=network.buses.load + battery), other_load=battery)
    study = Study.from_stored(*replace(study, network=network).to_stored())
    feeder = study.per_unit.feeder
    assert 1000 * study.per_unit.base_mva * feeder.load[feeder.name == 25] == pytest.approx(16 * (1 + 20j / 42) - 100)
    assert simulate(study).timeline[0].load_kw == pytest.approx(3715 - 420 + 16 - 100)


@pytest.mark.parametrize(
    "overrides", [{}, {"uncertainty.samples": 500, "risk.method": "quantile"}, {"uncertainty.held_out_days": 1}]
)
def test_one_day_can_be_simulated_but_is_too_short_for_a_plan(tmp_path, overrides):
    simulation = {"controllers": ["admm"], "interval_minutes": 1440}
    study = day(tmp_path, "roof_pv_kw", {"simulation": simulation}, overrides=overrides | {"network.v_min": 0.8})
    simulated = simulate(study)
    assert ([row.status for row in simulated.intervals], len(simulated.timeline)) == (["converged"], 24)
    with pytest.raises(InputError, match=r"uncertainty\.samples: (too few samples|500 samples|no row)"):
        solve(study)


def test_a_short_series_with_a_gap_is_refused_for_the_gap(tmp_path):
    lines = (FAULTS / "near_miss.csv").read_text().splitlines()
    (tmp_path / "gap.csv").write_text("\n".join([*lines[:5], *lines[6:25]]))
    with pytest.raises(InputError, match=r"gap\.csv, line 6"):
        simulate(load_study(FAULTS / "near_miss.toml", {"uncertainty.table": tmp_path / "gap.csv"}))
