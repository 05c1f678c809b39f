"""A case's own time series, against OpenDSS's time modes and pandapower's `run_timeseries`."""

import numpy as np
import pandas as pd
import pytest
from dss_feeders import engine, feeder
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from pandapower_nets import QUIET, save, town

from admm_grid import InputError, load_study, save_result, simulate
from admm_grid.cli import main
from admm_grid.report.records import SIMULATION

pytestmark = QUIET
IDLE = {"simulation.controllers": ["none"]}
WAVE = "New LoadShape.s npts=6 interval=4 mult=[0.3 0.5 1 1.2 0.8 0.4]"
LOAD = "New Load.l bus1=high kV=12.47 kW=900 kvar=400"
PV = "New PVSystem.pv bus1=high kV=12.47 kVA=800 Pmpp=750 irradiance=0.9 %cutin=0 %cutout=0 Vmaxpu=2 daily=s"
SHAPES = {
    "daily": f"{WAVE}\n{LOAD} daily=s",
    "yearly": f"{WAVE}\nNew LoadShape.d npts=2 interval=12 mult=[1 2]\n{LOAD} daily=d yearly=s",
    "duty": f"New LoadShape.s npts=5 sinterval=30 mult=[0.3 0.5 1 1.2 0.8]\n{LOAD} duty=s",
    "daily qmult": f"{WAVE} qmult=[1 0.2 -0.4 0.6 1 0]\n{LOAD} daily=s",
    "daily useactual": f"New LoadShape.s npts=3 interval=8 mult=[200 700 400] useactual=yes\n{LOAD} daily=s",
    "daily useactual qmult": "New LoadShape.s npts=3 interval=8 mult=[200 700 400] qmult=[50 -80 300] useactual=yes\n"
    f"{LOAD} daily=s",
    "daily from a file": f"New LoadShape.s npts=4 interval=6 mult=(file=shape.csv)\n{LOAD} daily=s",
    "daily from a csv file": f"New LoadShape.s npts=4 interval=6 csvfile=shape.csv\n{LOAD} daily=s",
    "daily at uneven hours": f"New LoadShape.s npts=4 interval=0 hour=[1 7 9 24] mult=[0.2 1 0.6 0.3]\n{LOAD} daily=s",
    "daily of two steps": f"{WAVE}\nNew LoadShape.t npts=3 interval=1 mult=[1 0.5 0.1]\n{LOAD} daily=s\n"
    "New Load.m bus1=high.2 phases=1 kV=7.2 kW=200 daily=t",
    "daily with a fixed load": f"{WAVE}\n{LOAD} daily=s\nNew Load.m bus1=high kV=12.47 kW=200 daily=s status=fixed",
    "daily with fixed vars": f"{WAVE}\n{LOAD} daily=s model=6",
    "daily with a load multiplier": f"{WAVE}\n{LOAD} daily=s\nSet LoadMult=0.6",
    "daily generator": f"{WAVE}\nNew Generator.g bus1=high kV=12.47 kW=500 pf=0.95 daily=s",
    "daily PV": f"{WAVE}\n{PV}",
    "daily PV with curves": f"{WAVE}\nNew XYCurve.eff npts=3 xarray=[0.1 0.4 1] yarray=[0.86 0.93 0.97]\n"
    "New XYCurve.heat npts=2 xarray=[0 100] yarray=[1.2 0.6]\nNew TShape.t npts=6 interval=4 temp=[9 20 50 60 40 15]\n"
    f"{PV} effcurve=eff P-TCurve=heat Tdaily=t",
}


def write(folder, body):
    (folder / "shape.csv").write_text("0.4\n0.9\n1.1\n0.5\n")
    (case := folder / "case.dss").write_text(feeder(body))
    return case


def in_opendss(case, mode, day):
    """The losses and the import in each step."""
    dss, powers = engine(), []
    dss(f'Clear\nRedirect "{case}"\nSet Tolerance=1e-10 MaxIterations=100\nSolve')
    dss(f"Set Mode={mode} StepSize={60 * day.step_minutes:g}s Number=1")
    for _ in day.timeline:
        dss("Solve")
        powers.append([dss.Circuit.Losses()[0] / 1000, -dss.Circuit.TotalPower()[0]])
    return np.array(powers)


def powers_of(day):
    return np.array([[row.losses_kw, row.import_kw] for row in day.timeline])


@pytest.mark.parametrize("kind", SHAPES)
def test_shapes_are_followed_as_opendss_follows_them(tmp_path, kind):
    case = write(tmp_path, SHAPES[kind])
    day = simulate(load_study({"network": {"case": case}}, IDLE))
    assert np.ptp(powers_of(day)[:, 1]) > 100
    assert powers_of(day) == pytest.approx(in_opendss(case, kind.split()[0], day), rel=1e-5, abs=1e-3)


def test_the_study_chooses_among_a_files_shapes(tmp_path):
    case = write(tmp_path, SHAPES["yearly"])
    day = simulate(load_study({"network": {"case": case}, "simulation": {"shapes": "daily"}}))
    assert [row.load_kw for row in day.timeline] == pytest.approx([1200, 2100])
    with pytest.raises(InputError, match="nothing in the case has such a shape"):
        simulate(load_study({"network": {"case": case}, "simulation": {"shapes": "duty"}}))


def test_a_daily_shape_repeats_and_scales(tmp_path):
    keys = {"simulation.days": 1.5, "simulation.start": "2024-01-02T08:00", "network.load_scale": 0.5}
    day = simulate(load_study({"network": {"case": write(tmp_path, SHAPES["daily"])}}, keys))
    levels = [1, 1.2, 0.8, 0.4, 0.3, 0.5, 1, 1.2, 0.8]
    assert day.timeline[0].time == "2024-01-02T08:00:00"
    assert [row.load_kw for row in day.timeline] == pytest.approx(150 + 450 * np.array(levels))


def test_a_table_of_prices_goes_with_the_cases_shapes(tmp_path):
    rows = "".join(f"2024-01-01 {4 * step:02}:00,{10 * step}\n" for step in range(6))
    (tmp_path / "prices.csv").write_text(f"time,price_per_mwh\n{rows}")
    case = write(tmp_path, SHAPES["daily"])
    day = simulate(load_study({"network": {"case": case}, "uncertainty": {"table": tmp_path / "prices.csv"}}))
    expected = 4 * in_opendss(case, "daily", day)[:, 1] @ np.arange(0, 60, 10) / 1000
    assert day.controllers[0].cost == pytest.approx(expected, rel=1e-6)


def test_a_table_gives_reactive_power(tmp_path):
    (tmp_path / "day.csv").write_text("time,l_load_kw,l_load_kvar\n2024-01-01 00:00,200,50\n2024-01-01 08:00,700,-80\n")
    reference = write(tmp_path, SHAPES["daily useactual qmult"])
    day = simulate(load_study({"network": {"case": reference}, "uncertainty": {"table": tmp_path / "day.csv"}}))
    assert powers_of(day) == pytest.approx(in_opendss(reference, "daily", day), rel=1e-5)
    assert any("table goes before" in note for note in day.notes)


def test_a_case_with_no_series_says_so(tmp_path):
    unit = {"bus": "high", "rating_kva": 10, "forecast_kw": 5}
    with pytest.raises(InputError, match="The case has none of its own"):
        simulate(load_study({"network": {"case": write(tmp_path, LOAD)}, "inverter": [unit]}))


@pytest.mark.parametrize("kind", ["daily", "daily PV"])
def test_init_writes_a_study_that_can_be_simulated(tmp_path, kind):
    assert main(["init", str(write(tmp_path, SHAPES[kind])), "--out", str(tmp_path / "first")]) == 0
    study = load_study(tmp_path / "first/study.toml", {"simulation.controllers": ["none", "admm"]})
    day = simulate(study)
    assert study.settings.simulation.errors == "past"
    assert np.ptp([row.pv_kw for row in day.timeline]) > 100
    assert SIMULATION.read(save_result(day, tmp_path / "day", plots=False)) == day


def in_pandapower(net, steps):
    writer = OutputWriter(net, steps, log_variables=[("res_ext_grid", "p_mw"), ("res_bus", "p_mw")])
    run_timeseries(net, steps, verbose=False, numba=False, tolerance_mva=1e-9, recycle=False)
    imported, drawn = (writer.output[name].sum(axis=1) for name in ("res_ext_grid.p_mw", "res_bus.p_mw"))
    return 1000 * np.column_stack([-drawn, imported])


@pytest.mark.parametrize("is_saved", [False, True])
def test_const_controls_are_followed_as_pandapower_follows_them(tmp_path, is_saved):
    net, rng = town(), np.random.default_rng(0)
    net.shunt = net.shunt.iloc[:0]
    source = DFData(pd.DataFrame(rng.uniform(0.1, 1.0, (5, 3)), columns=list("abc")))
    ConstControl(net, "load", "p_mw", [0, 2], ["a", "b"], source, scale_factor=2.0)
    ConstControl(net, "load", "q_mvar", 1, "c", source)
    ConstControl(net, "load", "scaling", 1, "a", source)
    ConstControl(net, "sgen", "p_mw", 0, "b", source)
    net.sgen.q_mvar = 0.0
    case = save(net, tmp_path / "net.json") if is_saved else net
    day = simulate(load_study({"network": {"case": case}, "simulation": {"step_seconds": 900}}, IDLE))
    assert day.step_minutes == 15
    assert powers_of(day) == pytest.approx(in_pandapower(net, range(5)), rel=1e-5)


@pytest.mark.slow
def test_a_simbench_week_agrees_with_pandapower():
    simbench = pytest.importorskip("simbench")
    net = simbench.get_simbench_net("1-LV-rural1--2-sw")
    keys = {"simulation.start": "2016-05-30", "simulation.days": 7}
    week = simulate(load_study({"network": {"case": net}}, IDLE | keys))
    simbench.apply_const_controllers(net, simbench.get_absolute_values(net, profiles_instead_of_study_cases=True))
    first = 96 * 150
    assert powers_of(week) == pytest.approx(in_pandapower(net, range(first, first + 7 * 96)), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("master", "days", "kwh"),
    [
        ("european_lv/Master.dss", 1, 5.063),
        pytest.param("epri_ckt5/Master_ckt5.dss", 365, 759_127, marks=pytest.mark.slow),
    ],
)
def test_public_feeders_lose_what_they_lose_in_opendss(shared, master, days, kwh):
    study = load_study({"network": {"case": shared / "cases/opendss" / master}, "simulation": {"days": days}})
    assert simulate(study).controllers[0].losses_kwh == pytest.approx(kwh, rel=1e-3)
