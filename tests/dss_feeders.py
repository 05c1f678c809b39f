"""Small made-up OpenDSS feeders, and OpenDSS itself as the independent answer for them."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

FAULTS = Path(__file__).parent / "fixtures/faults"

TRUNK = """\
New Circuit.small bus1=source basekV=12.47 pu=1.02 MVAsc3=200 MVAsc1=180
New LineCode.overhead nphases=3 units=km Rmatrix=[0.3 | 0.1 0.31 | 0.09 0.1 0.3]
~ Xmatrix=[0.7 | 0.3 0.68 | 0.25 0.28 0.69] Cmatrix=[10 | -3 9 | -2 -1 10]
New Line.trunk bus1=source bus2=high LineCode=overhead length=3 units=km
New Load.uneven bus1=high.1 phases=1 kV=7.2 kW=300 kvar=100
"""
BASES = "Set VoltageBases=[12.47 4.16 0.48 0.208]\nCalcVoltageBases\n"


def feeder(body):
    """A source, 3 km of line to the bus `high`, and `body`."""
    return f"{TRUNK}{body}\n{BASES}"


def _bank(first, second, options=""):
    return f"New Transformer.t buses=[high low] conns=[{first} {second}] kVs=[12.47 4.16] kVAs=[900 900] {options}\n"


def _unit(name, buses, ratings):
    return f"New Transformer.{name} phases=1 buses=[{buses}] kVs=[{ratings}] kVAs=[500 500] XHL=3\n"


_WYE_LOADS = "New Load.a bus1=low kV=4.16 kW=400 PF=0.9\nNew Load.b bus1=low.2 phases=1 kV=2.4 kW=90 PF=0.95\n"
# The capacitors give a floating winding a firm path to ground, so that its node voltages are well defined.
_DELTA_LOADS = (
    "New Load.a bus1=low conn=delta kV=4.16 kW=300 PF=0.9\n"
    "New Load.b bus1=low.2.3 phases=1 conn=delta kV=4.16 kW=90 PF=0.95\n"
    "New Capacitor.c bus1=low kV=4.16 kvar=30\n"
)

TRANSFORMERS = {
    "wye-wye": _bank("wye", "wye", "%NoLoadLoss=0.3 %Imag=1 taps=[1 1.025]") + _WYE_LOADS,
    "delta-wye": _bank("delta", "wye") + _WYE_LOADS,
    "delta-wye leading": _bank("delta", "wye", "LeadLag=lead") + _WYE_LOADS,
    "wye-delta": _bank("wye", "delta") + _DELTA_LOADS,
    "delta-delta": _bank("delta", "delta") + _DELTA_LOADS,
    "floating wye-delta": _bank("wye", "delta", "wdg=1 bus=high.1.2.3.4") + _DELTA_LOADS,
    "resistance-grounded wye": _bank("delta", "wye", "wdg=2 bus=low.1.2.3.4 Rneut=0.5") + _WYE_LOADS,
    "open wye-open delta": _unit("a", "high.1 low.1.2", "7.2 4.16")
    + _unit("b", "high.2 low.2.3", "7.2 4.16")
    + _DELTA_LOADS,
    "open delta-open delta": _unit("a", "high.1.2 low.1.2", "12.47 4.16")
    + _unit("b", "high.3.2 low.3.2", "12.47 4.16")
    + _DELTA_LOADS,
    "centre tap": """
New Transformer.t phases=1 windings=3 buses=[high.2 low.1.0 low.0.2] kVs=[7.2 0.12 0.12] kVAs=[50 50 50]
~ %Rs=[0.6 1.2 1.2] XHL=2 XHT=2 XLT=1.4
New Load.a bus1=low.1 phases=1 kV=0.12 kW=8 PF=0.95
New Load.b bus1=low.1.2 phases=1 kV=0.24 kW=20 PF=0.9
""",
    "three windings": """
New Transformer.t windings=3 buses=[high low third] conns=[wye wye delta] kVs=[12.47 4.16 0.48] kVAs=[900 900 300]
New Capacitor.c bus1=third kV=0.48 kvar=30
"""
    + _WYE_LOADS,
    "autotransformer": "New AutoTrans.t buses=[high low] conns=[series wye] kVs=[12.47 4.16] kVAs=[900 900] XHX=4\n"
    + _WYE_LOADS,
    "regulator": _bank("wye", "wye")
    + "New RegControl.r transformer=t winding=2 vreg=124 band=1 ptratio=20\n"
    + _WYE_LOADS,
}

LOAD_MODELS = {
    "1": "model=1",
    "2": "model=2",
    "3": "model=3",
    "4": "model=4 CVRwatts=0.8 CVRvars=3",
    "5": "model=5",
    "6": "model=6",
    "7": "model=7",
    "8": "model=8 ZIPV=[0.2 0.3 0.5 0.6 -0.3 0.7 0.7]",
}

# Bus, phases and connection, with the kV at which each leg is at 1 pu.
_CONNECTIONS = [
    ("high phases=3", 12.47),
    ("high phases=3 conn=delta", 12.47),
    ("high.1.3 phases=2", 12.47),
    ("high.1.2.3 phases=2 conn=delta", 12.47),
    ("high.2 phases=1", 7.2),
    ("high.3.1 phases=1 conn=delta", 12.47),
    ("high.2.3 phases=1", 12.47),
]


def everywhere(kind, options, voltages=(0.4, 0.65, 0.8, 0.98, 1.2)):
    """Elements in every connection, rated so that they see each of these voltages in pu."""
    return "".join(
        f"New {kind}.n{number}_{level} bus1={bus} kV={kv / v_pu} {options}\n"
        for number, (bus, kv) in enumerate(_CONNECTIONS)
        for level, v_pu in enumerate(voltages)
    )


class Solved(NamedTuple):
    voltages: dict
    """Complex, in volts, by node name."""
    per_unit: dict
    """The same over each bus's base; without the buses that have none."""
    losses_kw: float


@cache
def engine():
    import opendssdirect

    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    return dss


def solve_with_opendss(path, *commands):
    """Compile a file, settle its controls, then run `commands` with the controls frozen and solve again."""
    dss = engine()
    tight = "Set Tolerance=1e-9 MaxIterations=1000 MaxControlIter=200"
    for command in ("Clear", "Set DefaultBaseFrequency=60", f'Redirect "{path}"', tight, "Solve"):
        dss.Text.Command(command)
    for command in ("Set ControlMode=Off", *commands, "Solve"):
        dss.Text.Command(command)
    assert dss.Solution.Converged()
    voltages = dict(zip(dss.Circuit.AllNodeNames(), np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True))
    per_unit = {}
    for node, voltage in voltages.items():
        dss.Circuit.SetActiveBus(node.rpartition(".")[0])
        if dss.Bus.kVBase():
            per_unit[node] = voltage / (1000 * dss.Bus.kVBase())
    return Solved(voltages, per_unit, dss.Circuit.Losses()[0] / 1000)


MASTERS = [
    "ieee13/IEEE13Nodeckt.dss",
    "ieee37/ieee37.dss",
    "ieee123/IEEE123Master.dss",
    "european_lv/Master.dss",
    "epri_ckt5/Master_ckt5.dss",
    "epri_j1/Master_withPV.dss",
    "ieee8500/Master.dss",
    pytest.param("ieee9500/Master-unbal-initial-config.dss", marks=pytest.mark.slow),
]
SWITCHED_CAPACITOR = """
New Capacitor.c bus1=high kV=12.47 kvar=900
New CapControl.c capacitor=c element=Line.trunk terminal=2 type=voltage ptratio=60 on=110 off=118"""
