"""The circuits that the reader gives, solved by our power flow, against OpenDSS and published answers."""

import csv
import json
import sys

import numpy as np
import pytest
from dss_feeders import (
    BASES,
    FAULTS,
    LOAD_MODELS,
    MASTERS,
    SWITCHED_CAPACITOR,
    TRANSFORMERS,
    TRUNK,
    everywhere,
    feeder,
    solve_with_opendss,
)

from admm_grid import power_flow
from admm_grid.errors import ConvergenceError, InputError
from admm_grid.network.circuit import Circuit
from admm_grid.readers.cases import read_case
from admm_grid.study.storage import decode, encode

_SPUR = "New Line.spur bus1=high bus2=far LineCode=overhead\nNew Load.far bus1=far kV=12.47 kW=500\n"
OTHERS = {
    "laterals": """
New Line.two bus1=high.3.1 bus2=mid.3.1 phases=2 R1=0.4 X1=0.6
New Line.one bus1=mid.1 bus2=end.1 phases=1 R1=0.8 X1=0.6
New Load.end bus1=end.1 phases=1 kV=7.2 kW=200""",
    "loop and switch": _SPUR
    + "New Line.tie bus1=far bus2=near switch=yes\nNew Line.back bus1=near bus2=source LineCode=overhead length=5",
    "open tie": _SPUR + "New Line.tie bus1=far bus2=source switch=yes\nOpen Line.tie 2",
    "open conductor": _SPUR + "Open Line.spur 1 2",
    "shunts and series reactor": """
New Capacitor.c bus1=high kV=12.47 kvar=600 conn=delta R=2
New Reactor.shunt bus1=high kV=12.47 kvar=200 Rp=9000
New Reactor.series bus1=high bus2=far R=0.5 X=2
New Fault.f bus1=far.2 R=500
New Load.far bus1=far kV=12.47 kW=500""",
    "switched capacitor": SWITCHED_CAPACITOR,
    "floating neutral": """
New Load.a bus1=high.1.4 phases=1 kV=7.2 kW=100 model=2
New Load.b bus1=high.1.2.3.4 kV=12.47 kW=900 model=2""",
    "neutral on a reactor": """
New Load.a bus1=high.1.4 phases=1 kV=7.2 kW=100
New Reactor.n bus1=high.4 phases=1 R=5 X=1""",
    "load from ground": "New Load.a bus1=high.0.2 phases=1 kV=7.2 kW=100",
    "two sources": _SPUR + "New Vsource.second bus1=far basekV=12.47 pu=1.01 angle=-1 MVAsc3=50 MVAsc1=50",
    "current source": "New Isource.i bus1=high amps=10 angle=20",
    "multipliers": """
New Load.fixed bus1=high kV=12.47 kW=300 status=fixed
New Load.exempt bus1=high kV=12.47 kW=200 status=exempt
New Load.allocated bus1=high kV=12.47 XfkVA=500 AllocationFactor=0.4 PF=-0.9
New Generator.g bus1=high kV=12.47 kW=400 kvar=100
New Generator.fixed bus1=high kV=12.47 kW=100 status=fixed
Set LoadMult=0.6 GenMult=0.5 %Growth=4 Year=3""",
    "generators": "".join(
        everywhere("Generator", f"kW=20 kvar=8 model={model}").replace(".n", f".m{model}") for model in (1, 2)
    ),
    "current-limited generators": everywhere("Generator", "kW=20 kvar=8 model=7"),
    "PV systems": everywhere("PVSystem", "kVA=30 Pmpp=28 irradiance=0.8 PF=-0.9"),
    "PV as impedance": everywhere("PVSystem", "kVA=30 Pmpp=28 kvar=5 model=2"),
    "current-limited PV": everywhere("PVSystem", "kVA=30 Pmpp=28 kvar=5 LimitCurrent=yes"),
    "discharging storage": everywhere("Storage", "kVA=30 kWrated=25 kW=20 kvar=8"),
    "charging storage": everywhere("Storage", "kVA=30 kWrated=25 %stored=50 kW=-20 PF=0.9"),
    "idle storage as impedance": everywhere("Storage", "kVA=30 kWrated=25 kvar=8 model=2"),
    "current-limited storage": "New Storage.s bus1=high kV=15 kVA=500 kWrated=500 kW=400 LimitCurrent=yes",
    "peak shaving": """
New Storage.s bus1=high kV=12.47 kVA=500 kWrated=500 kWhrated=2000
New StorageController.c element=Line.trunk kWTarget=100 MonPhase=avg""",
    "regulating generator": "New Generator.g bus1=high kV=12.47 kW=500 model=3 Vpu=1.022 maxkvar=900 minkvar=-900",
    "generator at its limit": "New Generator.g bus1=high kV=12.47 kW=500 model=3 Vpu=1.1 maxkvar=200 minkvar=-200",
    "clipped PV": "New PVSystem.p bus1=high kV=12.47 kVA=500 Pmpp=700 kvar=200",
    "volt-var": """
New PVSystem.p bus1=high kV=12.47 kVA=900 Pmpp=700
New XYCurve.c npts=4 Xarray=[0.5 0.95 1.05 1.5] Yarray=[1 1 -1 -1]
New InvControl.i mode=voltvar vvc_curve1=c""",
}
LOADS = {
    f"load model {model}": everywhere("Load", f"kW=30 kvar=20 {options}") + "Set LoadMult=0.9"
    for model, options in LOAD_MODELS.items()
}
FEEDERS = TRANSFORMERS | LOADS | OTHERS

# Kersting, "Radial distribution test feeders": the solution of the 13-node feeder, phases A, B and C in pu.
PUBLISHED = {
    "rg60": (1.0625, 1.0500, 1.0687),
    "632": (1.0210, 1.0420, 1.0174),
    "633": (1.0180, 1.0401, 1.0148),
    "634": (0.9940, 1.0218, 0.9960),
    "645": (None, 1.0329, 1.0155),
    "646": (None, 1.0311, 1.0134),
    "671": (0.9900, 1.0529, 0.9778),
    "680": (0.9900, 1.0529, 0.9778),
    "684": (0.9881, None, 0.9758),
    "611": (None, None, 0.9738),
    "652": (0.9825, None, None),
    "692": (0.9900, 1.0529, 0.9777),
    "675": (0.9835, 1.0553, 0.9758),
}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "feeder.dss").write_text(text)
        return tmp_path / "feeder.dss"

    return save


def phasors(flow):
    return {row.bus: row.v_pu * np.exp(1j * np.radians(row.angle_deg)) for row in flow.buses}


@pytest.mark.parametrize("name", FEEDERS)
def test_power_flow_is_that_of_opendss(saved, name):
    path = saved(feeder(FEEDERS[name]))
    flow, expected = power_flow(path), solve_with_opendss(path)
    assert phasors(flow) == pytest.approx(expected.per_unit, abs=1e-6)
    assert flow.losses_kw == pytest.approx(expected.losses_kw, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("master", MASTERS)
def test_reference_feeders(shared, master):
    name, answers = master.partition("/")[0], shared / "reference/opendss"
    rows = list(csv.DictReader((answers / f"{name}.csv").read_text().splitlines()))
    rows = [row for row in rows if float(row["v_pu"]) > 0]
    volts = np.array([complex(float(row["v_re"]), float(row["v_im"])) for row in rows])
    expected = volts / abs(volts) * [float(row["v_pu"]) for row in rows]
    flow = power_flow(shared / "cases/opendss" / master)
    assert [row.bus for row in flow.buses] == [row["node"] for row in rows]
    # That reference is solved only to OpenDSS's default tolerance.
    is_loose = name == "ieee9500"
    assert abs(list(phasors(flow).values()) - expected).max() < (2e-3 if is_loose else 1e-6)
    assert any("only to 0.0001 pu" in note for note in flow.notes) == is_loose
    losses_kw = json.loads((answers / "summary.json").read_text())[name]["losses_kw"]
    assert flow.losses_kw == pytest.approx(losses_kw, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "losses_kw", "note"),
    [
        ("storage", 3.355, "element storage.bat"),
        ("gen3", 2.436, "no longer regulating the voltage: element generator.g"),
        ("limitcurrent", 3.330, ""),
        ("nul", 3.336, "line 3: the NUL byte after units=km"),
        ("delta3", 14.044, "line to line"),
    ],
)
def test_small_files_give_the_losses_of_opendss(name, losses_kw, note):
    flow = power_flow(FAULTS / f"{name}.dss")
    assert flow.losses_kw == pytest.approx(losses_kw, abs=1e-3)
    assert [note in text for text in flow.notes] == ([True] if note else [])


@pytest.mark.parametrize("unit", ["km", "kft", "mi", "m", "ft"])
def test_a_nul_after_a_unit_reads_as_in_opendss(saved, unit):
    path = saved(feeder(_SPUR + f"Edit Line.spur length=2 units={unit}\0"))
    assert phasors(power_flow(path)) == pytest.approx(solve_with_opendss(path).per_unit, abs=1e-6)


def test_bundled_feeder_gives_the_published_voltages():
    found = {row.bus: row.v_pu for row in power_flow("ieee13").buses}
    expected = {f"{bus}.{phase + 1}": v for bus, row in PUBLISHED.items() for phase, v in enumerate(row) if v}
    assert {node: found[node] for node in expected} == pytest.approx(expected, abs=2.5e-4)


def test_pv_systems_are_negative_loads_with_a_rating(saved):
    circuit = read_case(saved(feeder("New PVSystem.Roof bus1=high.2 phases=1 kV=7.2 kVA=10 Pmpp=8 irradiance=0.5")))
    assert circuit.loads == ("load.uneven", "pvsystem.roof")
    assert circuit.load_power == pytest.approx([300e3 + 100e3j, -4e3])
    assert circuit.pv_rating.tolist() == [0, 10e3]
    assert np.array(circuit.nodes)[circuit.is_source].tolist() == ["source.1", "source.2", "source.3"]


def test_dead_parts_are_left_out_and_named(saved):
    path = saved(feeder(_SPUR + "Open Line.spur 1\nNew Line.on bus1=high bus2=next\nNew Load.on bus1=next kW=90"))
    flow, expected = power_flow(path), solve_with_opendss(path).per_unit
    assert phasors(flow) == pytest.approx({node: v for node, v in expected.items() if "far" not in node}, abs=1e-6)
    assert "far.1, far.2 and far.3" in flow.notes[0]
    assert "load.far" in flow.notes[1]


def test_what_is_switched_off_draws_nothing(saved):
    body = "New Load.a bus1=high enabled=no\nNew Load.b bus1=high\nOpen Load.b 1\nNew UPFC.s bus1=high enabled=no"
    assert read_case(saved(feeder(body))).loads == ("load.uneven",)


def test_a_load_without_a_bus_is_named(saved):
    assert "load.lost" in read_case(saved(feeder("") + "New Load.lost kW=5")).notes[-1]


def test_regulators_and_switched_capacitors_are_read(saved):
    circuit = read_case(saved(feeder(TRANSFORMERS["regulator"] + OTHERS["switched capacitor"])))
    assert {bool(switch.winding) for switch in circuit.switches} == {True, False}
    assert not circuit.notes


@pytest.mark.parametrize("name", ["delta-wye", "open wye-open delta", "centre tap"])
@pytest.mark.parametrize("ending", ["", BASES.splitlines()[0]])
def test_missing_voltage_bases_are_found(saved, name, ending):
    circuit = read_case(saved(TRUNK + TRANSFORMERS[name] + ending))
    low = 120 if name == "centre tap" else 2401.8
    assert circuit.base_voltage[[0, -1]] == pytest.approx([7199.6, low], rel=1e-3)
    assert ("no voltage base" in " ".join(circuit.notes)) == (not ending)


def test_wrong_voltage_bases_are_noted(saved):
    circuit = read_case(saved(TRUNK + TRANSFORMERS["delta-wye"] + "Set VoltageBases=[12.47]\nCalcV"))
    assert "far from its base at bus low" in circuit.notes[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("New IndMach012.motor bus1=high", "line 6: no model for element indmach012.motor"),
        ("New Generator.g bus1=high model=5", "line 6: generator.g: model=5"),
        ("New PVSystem.p bus1=high balanced=yes", "line 6: pvsystem.p: Balanced"),
        ("New Storage.s bus1=high.1.2 phases=1 conn=delta limitcurrent=yes", "line 6: storage.s: LimitCurrent"),
        ("Vsource.source.enabled=no", "no Vsource is enabled"),
        ("New Line.l phases=100000", "line 6: phases=.100000. is beyond the limit"),
        ("New Load.n bus1=high.1.2.3.4 rneut=5", "line 6: load.n: Rneut"),
        ("New Load.n bus1=high kV=0", "line 6: load.n: kV"),
        ("New Load.n bus1=high PF=0", "line 6: load.n: its power"),
        ("New Load.n bus1=high\nOpen Load.n 1 2", "line 6: load.n: a load with only some"),
        ("New Generator.g bus1=high\nOpen Generator.g 1", "line 6: generator.g: OpenDSS keeps"),
        ("New Reactor.r bus1=high kvar=0", "line 6: reactor.r: its admittance"),
        ("New Generator.g bus1=high Vminpu=nan", "line 6: generator.g: its vminpu is not a number"),
        ("New PVSystem.p bus1=high kvarMax=nan", "line 6: pvsystem.p: its kvarmax is not a number"),
        ("New Storage.s bus1=high kVA=0", "line 6: storage.s: its kvar is not a number"),
        ("New Load.n bus1=high Vmaxpu=nan", "line 6: load.n: its voltage band"),
        ("New AutoTrans.t buses=[high low]\n~ windings=1", "line 6: autotrans.t: it needs two windings"),
        ("Set LoadModel=admittance", "LoadModel=Admittance"),
        ("Set CktModel=positive", "CktModel=Positive"),
        ("Vsource.source.pu=0", "no bus has a voltage"),
    ],
)
def test_what_has_no_model_is_named(saved, line, message):
    with pytest.raises(InputError, match=f"feeder.dss.*{message}"):
        read_case(saved(feeder(line)))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("New Load.huge bus1=high kW=90000 Vminpu=0 Vlowpu=0", "no power flow"),
        (OTHERS["switched capacitor"] + " on=123 off=124 DeadTime=0\nCapacitor.c.kvar=6000", "controls still move"),
    ],
)
def test_no_convergence_is_an_error(saved, body, message):
    with pytest.raises(ConvergenceError, match=message):
        read_case(saved(feeder(body)))


def test_a_circuit_survives_storage():
    circuit = read_case("ieee13")
    restored = decode(Circuit, json.loads(json.dumps(encode(circuit))))
    assert encode(restored) == encode(circuit)
    assert restored.nodes == circuit.nodes


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    with pytest.raises(InputError, match=r'pip install "\.\[opendss\]"'):
        read_case("ieee13")
