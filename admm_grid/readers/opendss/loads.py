"""Loads, generators and PV systems, as OpenDSS runs them in a snapshot."""

from cmath import isfinite
from dataclasses import dataclass
from math import sqrt

from admm_grid.network.circuit import Law, law_row
from admm_grid.readers.opendss.engine import Engine

FIXED, EXEMPT = 1, 2
"""The values of a load's status with which it takes no load multiplier."""


@dataclass(frozen=True)
class Load:
    name: str
    power: complex
    pv_rating: float
    legs: list[tuple[int, int]]
    """The positions of each leg's two ends among the element's conductors."""
    rated_voltage: float
    law: Law
    law_parameters: list[float]


def disable_if_open(engine: Engine, name: str) -> None:
    """For the engine's active element. OpenDSS does not always converge with an open load left in."""
    element = engine.dss.CktElement
    if not (element.Enabled() and element.IsOpen(1, 0)):
        return
    if name.startswith("generator."):
        raise engine.refusal(name, "OpenDSS keeps a generator running when it is opened; set enabled=no")
    if not all(element.IsOpen(1, phase + 1) for phase in range(element.NumPhases())):
        raise engine.refusal(name, "a load with only some conductors open is not supported; open a line instead")
    element.Enabled(False)


def active_load(engine: Engine, name: str) -> Load:
    """The engine's active element."""
    element, value = engine.dss.CktElement, engine.dss.Properties.Value
    phases, conductors = element.NumPhases(), element.NumConductors()
    is_delta = value("conn").lower() == "delta"
    legs = [(phase, (phase + 1) % conductors if is_delta else conductors - 1) for phase in range(phases)]
    rated_voltage = 1e3 * float(value("kv")) / (sqrt(3) if phases in (2, 3) and not is_delta else 1)
    if not rated_voltage > 0:
        raise engine.refusal(name, "kV must be above 0")
    if name.startswith("load."):
        if not is_delta and element.NodeOrder()[-1] and float(value("rneut")) >= 0:
            raise engine.refusal(name, "Rneut is not supported; ground the neutral through a Reactor")
        power, law, parameters = _consumption(engine, name)
    else:
        power, law, parameters = _generation(engine, name)
    if not isfinite(power):
        raise engine.refusal(name, "its power is not a number; check kW, kvar and PF")
    rating = 1e3 * float(value("kva")) if name.startswith("pvsystem.") else 0.0
    return Load(name, 1e3 * power, rating, legs, rated_voltage, law, parameters)


def _consumption(engine: Engine, name: str) -> tuple[complex, Law, list[float]]:
    load, solution = engine.dss.Loads, engine.dss.Solution
    load.Name(name.partition(".")[2])
    scale = 1.0 if load.Status() in (FIXED, EXEMPT) else solution.LoadMult()
    if solution.Year():
        if load.Growth():
            raise engine.refusal(name, "growth shapes are not supported; remove 'Set Year', or use 'Set %Growth'")
        scale *= (1 + solution.PctGrowth() / 100) ** (solution.Year() - 1)
    law, *own = {
        1: (Law.POWER,),
        2: (Law.IMPEDANCE,),
        3: (Law.EXPONENTIAL, 0, 2),
        4: (Law.EXPONENTIAL, load.CVRwatts(), load.CVRvars()),
        5: (Law.CURRENT,),
        6: (Law.FIXED_Q, 0, scale),
        7: (Law.FIXED_Q, 2, scale),
        8: (Law.ZIP, *load.ZipV()),
    }[load.Model()]
    power = complex(scale * load.kW(), (1 if law == Law.FIXED_Q else scale) * load.kvar())
    return power, law, law_row(float(engine.dss.Properties.Value("vlowpu")), load.Vminpu(), load.Vmaxpu(), *own)


def _generation(engine: Engine, name: str) -> tuple[complex, Law, list[float]]:
    kind, _, short_name = name.partition(".")
    value = engine.dss.Properties.Value
    machine = engine.dss.PVsystems if kind == "pvsystem" else engine.dss.Generators
    machine.Name(short_name)
    laws = {"1": Law.POWER, "2": Law.IMPEDANCE, "7": Law.LIMITED}
    if (law := laws.get(value("model"))) is None:
        raise engine.refusal(name, f"model={value('model')} is not supported; use model 1, constant power")
    if value("balanced") == "Yes" and engine.dss.CktElement.NumPhases() == 3:
        raise engine.refusal(name, "Balanced=Yes is not supported")
    if kind == "pvsystem" and value("limitcurrent") == "Yes":
        raise engine.refusal(name, "LimitCurrent=Yes is not supported")
    if kind == "pvsystem" and value("controlmode") == "GFM":
        raise engine.refusal(name, "grid-forming inverters are not supported")
    power, band = -complex(machine.kW(), machine.kvar()), (0.0, float(value("vminpu")), float(value("vmaxpu")))
    # OpenDSS divides the admittance of a delta by 3, even if it has one phase and is rated line to line already.
    if value("conn").lower() == "delta" and engine.dss.CktElement.NumPhases() == 1:
        if law == Law.POWER:
            return power, Law.STEPPED, law_row(*band, 1 / 3)
        if law == Law.IMPEDANCE:
            return power / 3, law, law_row(*band)
    return power, law, law_row(*band)
