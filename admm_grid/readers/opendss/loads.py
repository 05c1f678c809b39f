"""Loads, generators, PV systems and storage, as OpenDSS runs them in a snapshot."""

from cmath import isfinite
from dataclasses import dataclass
from math import isclose, sqrt

from admm_grid.network.circuit import ANY_VOLTAGE, Law, law_row
from admm_grid.readers.opendss.engine import Engine

FIXED, EXEMPT = 1, 2
"""The values of a load's status with which it takes no load multiplier."""
# Until kV is set, OpenDSS takes 7,200 V for 12.47 kV over √3.
DEFAULT_KV_ROUNDING = 2e-4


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
    regulates: bool
    """Whether OpenDSS chooses its reactive power to hold a voltage."""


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
    rated_voltage = 1e3 * engine.number("kv") / (sqrt(3) if phases in (2, 3) and not is_delta else 1)
    if not rated_voltage > 0:
        raise engine.refusal(name, "kV must be above 0")
    if name.startswith("load."):
        if not is_delta and element.NodeOrder()[-1] and engine.number("rneut") >= 0:
            raise engine.refusal(name, "Rneut is not supported; ground the neutral through a Reactor")
        power, law, parameters = _consumption(engine, name)
    else:
        power, law, parameters = _generation(engine, name)
        if not (is_delta or name.startswith("pvsystem.")):
            rated_voltage = _voltage_in_use(engine, name, power, rated_voltage)
    regulates = name.startswith("generator.") and value("model") == "3"
    if not isfinite(power):
        raise engine.refusal(name, "its power is not a number; check kW, kvar and PF")
    if not all(map(isfinite, parameters)) and not regulates:
        raise engine.refusal(name, "its voltage band or its model has a value that is not a number")
    rating = 1e3 * engine.number("kva") if name.startswith("pvsystem.") else 0.0
    return Load(name, 1e3 * power, rating, legs, rated_voltage, law, parameters, regulates)


def _voltage_in_use(engine: Engine, name: str, power: complex, rated_voltage: float) -> float:
    """OpenDSS rates a generator's or a storage element's legs when kV is set, by the phases that it has at that time.

    Only the element's admittance tells which voltage that gave.
    """
    engine.activate(name)
    element = engine.dss.CktElement
    kva = engine.number("kwrated") if name.startswith("storage.") else abs(power)
    leg_power, admittance = 1e3 * kva / element.NumPhases(), abs(complex(*element.YPrim()[:2]))
    for voltage in (rated_voltage / sqrt(3), rated_voltage * sqrt(3)):
        if admittance and isclose(admittance * voltage**2, leg_power, rel_tol=DEFAULT_KV_ROUNDING):
            engine.note(
                f"{engine.origins.get(name, engine.name)}: OpenDSS misreads kV by √3 at {name}; give kV after phases."
            )
            return sqrt(leg_power / admittance)
    return rated_voltage


def _consumption(engine: Engine, name: str) -> tuple[complex, Law, list[float]]:
    load, solution = engine.dss.Loads, engine.dss.Solution
    load.Name(name.partition(".")[2])
    scale = 1.0 if load.Status() in (FIXED, EXEMPT) else solution.LoadMult()
    if solution.Year():
        if load.Growth():
            raise engine.refusal(name, "growth shapes are not supported; remove 'Set Year', or use 'Set %Growth'")
        scale *= (1 + solution.PctGrowth() / 100) ** (solution.Year() - 1)
    laws = {
        1: (Law.POWER,),
        2: (Law.IMPEDANCE,),
        3: (Law.EXPONENTIAL, 0, 2),
        4: (Law.EXPONENTIAL, load.CVRwatts(), load.CVRvars()),
        5: (Law.CURRENT,),
        6: (Law.FIXED_Q, 0, scale),
        7: (Law.FIXED_Q, 2, scale),
        8: (Law.ZIP, *load.ZipV()),
    }
    if load.Model() not in laws:
        raise engine.refusal(name, f"there is no model={load.Model()}; use 1 to 8")
    law, *own = laws[load.Model()]
    power = complex(scale * load.kW(), (1 if law == Law.FIXED_Q else scale) * load.kvar())
    return power, law, law_row(engine.number("vlowpu"), load.Vminpu(), load.Vmaxpu(), *own)


def _generation(engine: Engine, name: str) -> tuple[complex, Law, list[float]]:
    kind, value = name.partition(".")[0], engine.dss.Properties.Value
    model, phases = value("model"), engine.dss.CktElement.NumPhases()
    if value("balanced") == "Yes" and phases == 3:
        raise engine.refusal(name, "Balanced=Yes is not supported")
    if kind != "generator" and value("controlmode") == "GFM":
        raise engine.refusal(name, "grid-forming inverters are not supported")
    power, v_min, v_max = -_output(engine, name), engine.number("vminpu"), engine.number("vmaxpu")
    is_limited = kind != "generator" and value("limitcurrent") == "Yes"
    # OpenDSS divides the admittance of a delta by 3, even if it has one phase and is rated line to line already.
    # It errs by √3 in that delta's current limit.
    is_odd = value("conn").lower() == "delta" and phases == 1
    band = 0.0, v_min, v_max
    match kind, model:
        case "pvsystem", "1" if is_limited:
            return power, Law.CAPPED, law_row(0.0, v_min * (sqrt(3) if is_odd else 1), v_max)
        case "storage", "1" if is_limited and is_odd:
            raise engine.refusal(name, "LimitCurrent=Yes is not supported on a one-phase delta; use conn=wye")
        case _, "1":
            return (power, Law.STEPPED, law_row(*band, 1 / 3)) if is_odd else (power, Law.POWER, law_row(*band))
        case _, "2":
            return power / (3 if is_odd else 1), Law.IMPEDANCE, law_row(*band)
        case "generator", "3":
            return power, Law.POWER, law_row(*ANY_VOLTAGE)
        case "generator", "7":
            return power, Law.LIMITED, law_row(*band)
    raise engine.refusal(name, f"model={model} is not supported; use model 1, constant power")


def _output(engine: Engine, name: str) -> complex:
    """In kVA, as OpenDSS has settled it."""
    kind, _, short_name = name.partition(".")
    if kind == "storage":
        return complex(engine.number("kw"), engine.number("kvar"))
    machine = engine.dss.PVsystems if kind == "pvsystem" else engine.dss.Generators
    machine.Name(short_name)
    return complex(machine.kW(), machine.kvar())
