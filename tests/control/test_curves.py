"""Volt-var and volt-watt curves of the user's own, and those of a file against OpenDSS with its InvControl acting."""

import re

import numpy as np
import pytest
from dss_feeders import TRANSFORMERS, engine, feeder, solve_with_opendss
from hypothesis import given
from hypothesis import strategies as st

from admm_grid import InputError, load_result, load_study, save_result, simulate, solve, validate
from admm_grid.network.curves import share_at, stacked
from admm_grid.readers.cases import read_case

FLAT = [[0.9, -0.25], [1.1, -0.25]]
STEEP = [[0.9, 0.5], [1.0, -0.5]]
ROOMY = {"risk.method": "none", "solver.method": "central", "network.v_min": 0.5, "network.v_max": 1.5}


def balanced(keys=None, **first):
    units = [{"bus": bus, "rating_mva": 1.0, "forecast_mw": 0.5, "policy": "volt_var_watt"} for bus in (18, 33)]
    return load_study({"network": {"case": "case33bw"}, "inverter": [units[0] | first, units[1]]}, ROOMY | (keys or {}))


points = st.lists(st.tuples(st.integers(80, 120), st.floats(-1, 1)), min_size=2, max_size=6, unique_by=lambda p: p[0])


@given(st.lists(points, min_size=1, max_size=4))
def test_each_inverter_has_the_value_of_its_own_curve(drawn):
    curves = [[[v / 100, share] for v, share in sorted(curve)] for curve in drawn]
    v = np.random.default_rng(0).uniform(0.7, 1.3, (len(curves), 20))
    expected = np.array([np.interp(row, *np.transpose(curve)) for row, curve in zip(v, curves, strict=True)])
    assert share_at(v, stacked(curves)[:, None]) == pytest.approx(expected, abs=1e-12)
    assert share_at(v[:, 0], stacked(curves)) == pytest.approx(expected[:, 0], abs=1e-12)


@pytest.mark.parametrize("method", ["central", "admm"])
def test_an_inverters_curve_goes_before_the_studys(method):
    keys = {"control.volt_var_curve": FLAT, "control.volt_watt_curve": [[0.5, 1], [0.6, 0.3]], "solver.method": method}
    result = solve(balanced(keys, volt_var_curve=STEEP))
    v = next(row.v_pu for row in result.buses if row.bus == 18)
    assert [row.q_mvar for row in result.inverters] == pytest.approx([0.5 - 10 * (v - 0.9), -0.25], abs=1e-4)
    assert [row.p_mw for row in result.inverters] == pytest.approx([0.3, 0.3])


def test_a_stored_result_is_validated_with_its_curves(tmp_path):
    def rate(share):
        keys = {"control.volt_var_curve": [[0.9, share], [1.1, share]], "network.v_min": 0.93}
        result = solve(balanced(keys | {"control.mode": "tracking"}))
        return validate(load_result(save_result(result, tmp_path / str(share), plots=False)), 200).joint_rate

    assert (rate(0.4), rate(-0.6)) == (0, 1)


def test_a_simulation_follows_the_curves(tmp_path):
    (tmp_path / "sun.csv").write_text("time,18_pv_mw\n" + "".join(f"2024-06-01 {h}:00,0.5\n" for h in range(10, 16)))
    keys = {"uncertainty.table": tmp_path / "sun.csv", "simulation.step_seconds": 1, "simulation.days": 50 / 86400}
    keys |= {"simulation.controllers": ["volt_var", "incremental_volt_var"], "control.volt_var_curve": FLAT}
    steps = simulate(balanced(keys, volt_var_curve=[[0.9, -0.1], [1, -0.1]], volt_var_base="available")).timeline
    assert [abs(steps[0].reactive_kvar), abs(steps[-1].reactive_kvar)] == pytest.approx([336.6] * 2, abs=0.1)


@pytest.mark.parametrize(
    "table",
    [
        "bus,rating_mva,forecast_mw,volt_var_curve\n18,1,0.5,0.9 0.5; 1 -0.5\n33,1,0.5,\n",
        'bus,rating_mva,forecast_mw,Volt Var Curve\n18,1,0.5,"[[0.9, 0.5], [1, \u22120.5]]"\n33,1,0.5,\n',
        'bus;rating_mva;forecast_mw;volt_var_curve\n18;1;0,5;"0,9 0,5; 1 -0,5"\n33;1;0,5;\n',
    ],
)
def test_a_tables_cell_holds_a_curve(tmp_path, table):
    (tmp_path / "units.csv").write_text(table, encoding="utf-8")
    study = load_study({"network": {"case": "case33bw", "inverters": tmp_path / "units.csv"}})
    assert [unit.volt_var_curve for unit in study.settings.inverter] == [STEEP, None]


@pytest.mark.parametrize(
    ("key", "curve", "message"),
    [
        ("volt_var_curve", "[0.9, 0.5, 1, -0.5]", "should be pairs of a voltage and a share"),
        ("volt_var_curve", "[[0.9, 0.95, 1], [1, 0, -1]]", "should be pairs"),
        ("volt_var_curve", "'0.9 0.5; 1'", "should be pairs"),
        ("volt_var_curve", "'steep'", "should be pairs"),
        ("volt_var_curve", "[[1, 0]]", "needs 2 to 100 points, but has 1"),
        ("volt_var_curve", "[[230, 0], [253, -0.4]]", "has the voltage 230; give it in pu"),
        ("volt_var_curve", "[[1, 0], [1.1, -44]]", "has -44 at 1.1 pu; give a share from -1 to 1"),
        ("volt_var_curve", "[[1, nan], [1.1, 0]]", "has nan at 1 pu"),
        ("volt_watt_curve", "[[1, 1], [1.1, -0.1]]", "give a share from 0 to 1"),
        ("volt_watt_curve", "[[1.1, 1], [1.1, 0]]", "must rise, but 1.1 follows 1.1"),
        ("volt_watt_base", "'pmpp'", "should be 'rating' or 'available'"),
    ],
)
@pytest.mark.parametrize("table", ["[control]", ""])
def test_a_bad_curve_is_named_with_its_line(tmp_path, table, key, curve, message):
    unit = "[[inverter]]\nbus = 18\nrating_mva = 1\nforecast_mw = 0"
    (tmp_path / "study.toml").write_text(f"[network]\ncase = 'case33bw'\n{unit}\n{table}\n{key} = {curve}\n")
    with pytest.raises(InputError, match=f"study.toml, line 8: .*{key}.*{re.escape(message)}"):
        load_study(tmp_path / "study.toml")


SUNNY = """
New Line.long bus1=high bus2=far LineCode=overhead length=12 units=km
New XYCurve.vv npts=6 Xarray=[0.5 0.95 1 1.02 1.09 1.5] Yarray=[1 1 0 0 -1 -1]
New XYCurve.vw npts=4 Xarray=[0.5 1.02 1.12 1.5] Yarray=[1 1 0 0]
New XYCurve.short npts=2 Xarray=[0.99 1.01] Yarray=[0.05 -0.05]
New XYCurve.efficiency npts=2 Xarray=[0 1] Yarray=[0.85 0.95]
New PVSystem.p bus1=far kV=12.47 kVA=3000 Pmpp=2800 Vmaxpu=1.3
New PVSystem.other bus1=high.2 phases=1 kV=7.2 kVA=300 Pmpp=200 Vmaxpu=1.3
New InvControl.i vvc_curve1=vv voltwatt_curve=vw DeltaQ_factor=0.2 DeltaP_factor=0.2
~ VarChangeTolerance=1e-7 VoltageChangeTolerance=1e-7 ActivePChangeTolerance=1e-7
"""
MODES = {"volt_var": "Mode=VoltVar", "volt_watt": "Mode=VoltWatt", "volt_var_watt": "CombiMode=VV_VW"}


def written(folder, control, more="", pv=""):
    before, _, after = SUNNY.partition("New PVSystem.other")
    (folder / "sunny.dss").write_text(feeder(f"{before}~ {pv}\nNew PVSystem.other{after}~ {control}\n{more}"))
    return folder / "sunny.dss"


@pytest.mark.parametrize(
    ("policy", "control", "pv"),
    [
        ("volt_var", "", ""),
        ("volt_var", "", "kvarMax=900 kvarMaxAbs=200"),
        ("volt_var", "RefReactivePower=VarMax", "Pmpp=2950"),
        ("volt_var", "RefReactivePower=VarMax", "Pmpp=2990 WattPriority=yes"),
        ("volt_var", "RefReactivePower=VarMax", "kvarMax=900 kvarMaxAbs=1500"),
        ("volt_var", "RefReactivePower=VarMax", "kvarMax=900 kvarMaxAbs=1500 kV=13.5"),
        ("volt_var", "RefReactivePower=VarMax", "kvarMax=4000 kvarMaxAbs=4000"),
        ("volt_var", "vvc_curve1=short", ""),
        ("volt_var", "Voltage_CurveX_Ref=avg Hysteresis_Offset=-0.01", ""),
        ("volt_var", "", "bus1=far.3 phases=1 kV=7 kVA=900 Pmpp=700"),
        ("volt_watt", "", ""),
        ("volt_watt", "", "Pmpp=3400"),
        ("volt_watt", "VoltWattYAxis=PAvailablePU", "irradiance=0.9 EffCurve=efficiency"),
        ("volt_watt", "VoltWattYAxis=PAvailablePU", "%Pmpp=95"),
        ("volt_watt", "VoltWattYAxis=PctPmppPU", "%Pmpp=90"),
        ("volt_watt", "VoltWattYAxis=kVARatingPU", ""),
        ("volt_var_watt", "", ""),
        ("volt_var_watt", "RefReactivePower=VarMax VoltWattYAxis=PAvailablePU", "kvarMaxAbs=800"),
    ],
)
@pytest.mark.parametrize("load", [1, 2.5])
@pytest.mark.slow
def test_a_files_curves_rest_where_opendss_does(tmp_path, policy, control, pv, load):
    """At other loads than the file's too, where what OpenDSS settled at while the file was read is of no help."""
    path = written(tmp_path, f"{MODES[policy]} {control}", pv=pv)
    result = solve(
        load_study({"network": {"case": path}}, ROOMY | {"inverter.policy": policy, "network.load_scale": load})
    )
    expected = solve_with_opendss(written(tmp_path, f"{MODES[policy]} {control}", f"Set LoadMult={load}", pv)).per_unit
    systems = engine().PVsystems
    powers = [complex(systems.kW(), systems.kvar()) for _ in systems]
    assert [1000 * complex(row.p_mw, row.q_mvar) for row in result.inverters] == pytest.approx(powers, abs=0.02)
    assert {row.bus: row.v_pu for row in result.buses} == pytest.approx(
        {n: abs(v) for n, v in expected.items()}, abs=1e-5
    )
    assert abs(powers[0] - 1000 * result.study.settings.inverter[0].forecast_mw) > 20


@pytest.mark.parametrize(
    ("control", "controlled"),
    [
        ("", [True, True]),
        ("DERList=[PVSystem.other]", [False, True]),
        ("PVSystemList=[p]", [True, False]),
        ("Enabled=no", [False, False]),
    ],
)
def test_only_the_controlled_systems_take_the_curves(tmp_path, control, controlled):
    units = load_study({"network": {"case": written(tmp_path, f"Mode=VoltVar {control}")}}).settings.inverter
    assert [unit.volt_var_curve is not None for unit in units] == controlled
    assert [unit.volt_watt_curve for unit in units] == [None, None]


def test_the_studys_curve_goes_before_the_files_and_brings_its_base(tmp_path):
    case = {"network": {"case": written(tmp_path, "CombiMode=VV_VW")}}
    own = {"inverter": [{"bus": "far", "rating_kva": 3000, "forecast_kw": 2000}]}
    for tables in (case, case | own):
        files = load_study(tables).settings.inverter[0]
        assert np.array(files.volt_var_curve) == pytest.approx(np.array([[0.95, 1], [1, 0], [1.02, 0], [1.09, -1]]))
        assert files.volt_var_base == "available"
        unit = load_study(tables, {"control.volt_var_curve": FLAT}).settings.inverter[0]
        assert (unit.volt_var_curve, unit.volt_var_base, unit.volt_watt_curve) == (FLAT, None, files.volt_watt_curve)


@pytest.mark.parametrize("pv", ["bus1=far conn=delta", "bus1=far.1.2 phases=1", "bus1=low.1.2 phases=1 kV=0.24"])
def test_a_curve_between_phases_is_in_pu_of_their_voltage(tmp_path, pv):
    circuit = read_case(written(tmp_path, "Mode=VoltVar", TRANSFORMERS["centre tap"], f"kVA=20 Pmpp=10 {pv}"))
    assert circuit.devices[0].columns["volt_var_curve"][0] == pytest.approx([0.95, 1], abs=1e-3)
    assert any("OpenDSS takes another at PV system pvsystem.p:" in note for note in circuit.notes)


@pytest.mark.parametrize(
    ("control", "more", "note"),
    [
        ("Mode=VoltVar", "", "take the InvControl's curves at PV systems pvsystem.p and pvsystem.other"),
        (
            "Mode=WattPF WattPF_curve=vw",
            "XYCurve.vw.Yarray=[1 1 1 1]",
            "No policy follows the InvControl's mode WATTPF",
        ),
        ("CombiMode=VV_DRC", "", "No policy follows the InvControl's mode VV_DRC"),
        ("Mode=VoltVar MonVoltageCalc=max", "", "OpenDSS takes another at PV system pvsystem.p:"),
        ("Mode=VoltVar MonBus=[high.1] MonBusesVbase=[7200]", "", "OpenDSS takes another at PV systems"),
        ("Mode=VoltVar Voltage_CurveX_Ref=avg AvgWindowLen=60", "", "follow the present voltage alone"),
        ("Mode=VoltVar Hysteresis_Offset=-0.01", "", "follow the present voltage alone"),
        ("Mode=VoltVar RateOfChangeMode=LPF", "", "follow the present voltage alone"),
        ("Mode=VoltVar", "XYCurve.vv.Xarray=[0.5 0.8 0.8 1.02 1.09 1.5]\n~ Yarray=[1 1 0 0 -1 -1]", "is not taken"),
        ("Mode=VoltVar", "Set ControlMode=Off\nNew InvControl.j Mode=VoltVar vvc_curve1=short", "Several InvControls"),
        ("Mode=VoltWatt", "PVSystem.p.kvar=100", "the file keeps that of PV system pvsystem.p."),
        ("Mode=VoltWatt VoltWattYAxis=PAvailablePU", "PVSystem.p.Pmpp=3300", "less than the panels give"),
    ],
)
def test_what_cannot_be_taken_is_noted(tmp_path, control, more, note):
    assert note in " ".join(read_case(written(tmp_path, control, more)).notes)
