"""Regulators and switched capacitors take OpenDSS's positions, whatever their settings."""

import numpy as np
import pytest
from control.following import ours, theirs
from dss_feeders import FAULTS
from random_circuits import RandomCircuit

from admm_grid import load_study, simulate, solve
from admm_grid.readers.opendss.properties import PROPERTIES, Fate

FEEDER = """\
New Circuit.c bus1=source basekV=12.47 pu=1.02 MVAsc3=300 MVAsc1=280
New LineCode.code r1=0.3 x1=0.45 r0=0.6 x0=1.3 units=km
New Line.a bus1=source bus2=a linecode=code length=4
New Transformer.first buses=[a r] kVs=[12.47 12.47] kVAs=[9000 9000] XHL=0.1 %LoadLoss=0.01
New Line.b bus1=r bus2=b linecode=code length=4
New Transformer.second buses=[b s] kVs=[12.47 12.47] kVAs=[9000 9000] XHL=0.1 %LoadLoss=0.01
New Line.c bus1=s bus2=c linecode=code length=2
New Load.b bus1=b kV=12.47 kW=900 kvar=500 Vminpu=0.7 Vmaxpu=1.3
New Load.c bus1=c kV=12.47 kW=900 kvar=400 Vminpu=0.7 Vmaxpu=1.3
New Load.one bus1=c.2 phases=1 kV=7.2 kW=300 kvar=100 Vminpu=0.7 Vmaxpu=1.3
New Capacitor.bank bus1=b kV=12.47 kvar=600
New Capacitor.other bus1=c kV=12.47 kvar=450
Set VoltageBases=[12.47] MaxControlIter=100
CalcVoltageBases
"""
TAP = "New RegControl.x transformer=first winding=2 vreg=122 band=2 ptratio=60"
NEXT_TAP = "New RegControl.y transformer=second winding=2 vreg=122 band=2 ptratio=60 delay=10"
# The edit comes after the file's own solve, so only admm-grid's reading of it can change the answer.
TWO_TAPS = f"{NEXT_TAP}\n{TAP}\nSolve\nEdit RegControl.x"
REVERSIBLE, COGEN = f"{TAP} reversible=yes", f"{TAP} cogen=yes r=1 x=1"
BANK = "New CapControl.x capacitor=bank element=line.b terminal=2 type=voltage ptratio=60 on=118 off=121.5"
TWO_BANKS = f"{BANK.replace('.x capacitor=bank', '.y capacitor=other')} delay=10 delayoff=10\n{BANK}"
BY_VARS, BY_CURRENT = f"{BANK} type=kvar on=700 off=-50", f"{BANK} type=current ctratio=50 on=2.2 off=1.2"
LATE_TAPS = f"{TAP} delay=20 vreg=120 x=5\n{NEXT_TAP} delay=30"
BANK_AND_TAPS = f"{LATE_TAPS}\n{BANK} on=122 off=124 delay=5 delayoff=5\nSolve\nEdit CapControl.x"
# Steps: a share of the file's loads, and kW of sun.
NIGHT, MILD, SUNNY, BRIGHT, BLAZING = [(0.3, 0)], [(0.5, 0)], [(0.3, 1000)], [(0.3, 2000)], [(0.3, 3500)]
MORNING = [*NIGHT, (0.7, 0)]

# For each property: controls, an edit of the last one, and steps after which the positions differ.
REGULATOR = {
    "transformer": (TAP, "transformer=second", SUNNY),
    "winding": (TAP, "winding=1 tapwinding=2", NIGHT),
    "tapwinding": (TAP, "tapwinding=1", NIGHT),
    "vreg": (TAP, "vreg=122.6", NIGHT),
    "band": (TAP, "band=3", SUNNY),
    "ptratio": (TAP, "ptratio=60.3", NIGHT),
    "ptphase": (TAP, "ptphase=min", NIGHT),
    "ctprim": (f"{TAP} r=2 x=3", "ctprim=200", BRIGHT),
    "r": (TAP, "r=2", BRIGHT),
    "x": (TAP, "x=3", SUNNY),
    "ldc_z": (TAP, "ldc_z=2", NIGHT),
    "bus": (TAP, "bus=b.2", NIGHT),
    "remoteptratio": (f"{TAP} bus=b", "remoteptratio=60.4", NIGHT),
    "vlimit": (f"{TAP} r=3 x=3", "vlimit=124", NIGHT),
    "tapnum": (f"{TAP} band=6", "tapnum=4", BLAZING),
    "delay": (TWO_TAPS, "delay=5", NIGHT),
    "inversetime": (TWO_TAPS, "inversetime=yes", NIGHT),
    "maxtapchange": (f"{NEXT_TAP}\n{TAP} delay=10", "maxtapchange=1", [(0.7, 2000)]),
    "reversible": (TAP, "reversible=yes", SUNNY),
    "cogen": (f"{TAP} revvreg=119", "cogen=yes", SUNNY),
    "revvreg": (COGEN, "revvreg=124", SUNNY),
    "revband": (COGEN, "revband=8", SUNNY),
    "revr": (COGEN, "revr=4", BLAZING),
    "revx": (COGEN, "revx=9", SUNNY),
    "rev_z": (f"{TAP} cogen=yes ldc_z=1", "rev_z=5", BRIGHT),
    "revthreshold": (REVERSIBLE, "revthreshold=900", SUNNY),
    "revdelay": (f"{COGEN} revvreg=124 revband=6", "revdelay=1", SUNNY),
    "revneutral": (REVERSIBLE, "revneutral=yes", SUNNY),
    "tapdelay": (f"{NEXT_TAP}\n{REVERSIBLE} revneutral=yes revdelay=1", "tapdelay=30", SUNNY),
    "enabled": (TWO_TAPS, "enabled=no", NIGHT),
    "like": (f"{NEXT_TAP} vreg=119\n{TAP}", "like=y transformer=first", NIGHT),
}
CAPACITOR = {
    "capacitor": (BANK, "capacitor=other", NIGHT),
    "element": (BANK, "element=line.a", [(0.7, 0)]),
    "terminal": (BANK, "terminal=1", [(0.7, 0)]),
    "type": (BY_VARS, "type=current on=2.2 off=1.2", NIGHT),
    "ptratio": (BANK, "ptratio=60.5", MILD),
    "ptphase": (BANK, "ptphase=min", MILD),
    "ctratio": (BY_CURRENT, "ctratio=40", MILD),
    "ctphase": (BY_CURRENT, "ctphase=max", MILD),
    "onsetting": (BANK, "onsetting=119.5", MORNING),
    "offsetting": (BANK, "offsetting=123", MILD),
    "delay": (TWO_BANKS, "delay=5", MORNING),
    "delayoff": (TWO_BANKS, "delayoff=5", MILD),
    "deadtime": (BANK_AND_TAPS, "deadtime=0", BRIGHT),
    "voltoverride": (f"{BY_VARS} vmin=118 vmax=126", "voltoverride=yes", BRIGHT),
    "vmin": (f"{BY_VARS} voltoverride=yes", "vmin=119", [*BRIGHT, (0.7, 0)]),
    "vmax": (f"{BY_VARS} on=1500 off=-700 voltoverride=yes", "vmax=122", NIGHT),
    "vbus": (f"{BY_VARS} voltoverride=yes vmin=118", "vbus=c", SUNNY),
    "pctminkvar": (f"{BANK} type=pf terminal=1 on=0.97 off=-0.999", "pctminkvar=150", [*NIGHT, (1, 0)]),
    "enabled": (TWO_BANKS, "enabled=no", NIGHT),
    "like": (f"{TWO_BANKS} off=130", "like=y capacitor=bank", NIGHT),
}
SETTINGS = {"regcontrol": REGULATOR, "capcontrol": CAPACITOR}


def assert_as_in_opendss(case, bus, steps):
    """Returns the last positions."""
    found, expected = ours(case, bus, steps), theirs(case, bus, steps)
    assert expected
    for own, other in zip(found, expected, strict=False):
        assert own == {name: other[name] for name in own}
    return found[len(expected) - 1]


@pytest.mark.parametrize("kind", SETTINGS)
def test_every_honoured_property_has_an_input(kind):
    assert set(SETTINGS[kind]) == {name for name, fate in PROPERTIES[kind].items() if fate is Fate.HONOURED}


@pytest.mark.parametrize(("kind", "name"), [(kind, name) for kind, table in SETTINGS.items() for name in table])
def test_a_property_changes_the_positions_as_in_opendss(tmp_path, kind, name):
    controls, edit, steps = SETTINGS[kind][name]
    (plain := tmp_path / "plain.dss").write_text(f"{FEEDER}{controls}\n")
    (edited := tmp_path / "edited.dss").write_text(f"{FEEDER}{controls} {edit}\n")
    assert assert_as_in_opendss(plain, "c", steps) != assert_as_in_opendss(edited, "c", steps)


@pytest.mark.parametrize("seed", range(12))
def test_random_controls_follow_random_days(tmp_path, seed):
    circuit = RandomCircuit.settling(rng := np.random.default_rng(seed), tmp_path, only_switches=True)
    steps = [(rng.uniform(0.2, 1.3), rng.choice([0, 1.3]) * rng.random() * circuit.kw) for _ in range(6)]
    assert_as_in_opendss(tmp_path / "case.dss", circuit.whole[-1], steps)


@pytest.mark.parametrize("mode", ["reversible=yes", "reversible=yes revneutral=yes", "cogen=yes revvreg=119"])
def test_a_regulator_reverses_on_a_sunny_day(tmp_path, mode):
    (case := tmp_path / "day.dss").write_text(f"{FEEDER}{TAP} {mode}\n")
    sun = (3500 * np.sin(np.linspace(-0.5, 1.5, 48) * np.pi).clip(0)).round()
    steps = [(1, kw) for kw in sun]
    taps = [step["regcontrol.x"] for step in theirs(case, "c", steps)]
    assert [step["regcontrol.x"] for step in ours(case, "c", steps)] == taps
    (forward := tmp_path / "forward.dss").write_text(f"{FEEDER}{TAP}\n")
    assert [step["regcontrol.x"] for step in theirs(forward, "c", steps)] != taps

    rows = "".join(f"2021-06-01 {step // 2:02}:{30 * (step % 2):02},{kw}\n" for step, kw in enumerate(sun))
    (table := tmp_path / "sun.csv").write_text(f"time,c_pv_kw\n{rows}")
    study = {"network": {"case": case}, "inverter": [{"bus": "c", "rating_kva": 4000}], "risk": {"method": "none"}}
    day = simulate(load_study(study, {"uncertainty.table": str(table), "simulation.controllers": ["none"]}))
    assert [row.tap_moves for row in day.timeline] == np.abs(np.diff(taps, prepend=taps[0])).tolist()


def test_controls_that_hunt_give_no_plan(tmp_path):
    """At light load the bank opens above 121.5 V, which takes the voltage below 121 V."""
    (case := tmp_path / "hunting.dss").write_text(f"{FEEDER}{BANK} on=121\n")
    assert not theirs(case, "c", MILD)
    network = {"case": case, "load_scale": 0.5, "v_min": 0.8, "v_max": 1.2}
    unit = {"bus": "c", "rating_kva": 1, "forecast_kw": 0.5}
    result = solve(load_study({"network": network, "inverter": [unit], "risk": {"method": "none"}}))
    assert result.status != "converged"
    assert "rest" in result.message


def test_a_control_that_opendss_misreads_is_frozen(tmp_path):
    text = (FAULTS / "reg_remote_max.dss").read_text().replace("ptphase=max", "ptphase=2 vlimit=130 band=99")
    (case := tmp_path / "remote.dss").write_text(text)
    study = load_study(FAULTS / "reg_remote_max.toml", {"network.case": str(case)})
    assert not study.per_unit.switches
    assert any("give the phase in Bus" in note for note in study.notes)
