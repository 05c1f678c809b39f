"""The state in which OpenDSS leaves each element that could change it, but that a study holds still."""

from admm_grid.network.held import PV_PROPERTIES, Held
from admm_grid.readers.opendss import vocabulary
from admm_grid.readers.opendss.engine import Engine
from admm_grid.readers.opendss.loads import Load


def held_devices(engine: Engine, elements: dict[str, list[str]], loads: list[Load]) -> list[Held]:
    """What protection and switch controls may open, and the generation that controls or dispatch rules may move."""
    switched = dict[str, None]()
    for name in (name for kind in vocabulary.PROTECTION for name in elements[kind]):
        engine.activate(name)
        switched[engine.dss.Properties.Value("switchedobj").lower()] = None
    held = [Held(name, open_conductors=_open_conductors(engine, name)) for name in switched]
    has_pv_control = bool(elements["invcontrol"] or elements["expcontrol"])
    may_be_capped = any(_sets_watts(engine, name) for name in elements["invcontrol"])
    for load in loads:
        engine.activate(load.name)
        kind, output = load.name.partition(".")[0], (-load.power.real / 1e3, -load.power.imag / 1e3)
        if kind == "storage":
            held.append(Held(load.name, output, is_idle=engine.dss.Properties.Value("state").lower() == "idling"))
        elif kind == "generator" and (load.regulates or engine.number("dispvalue")):
            held.append(Held(load.name, output, regulates=load.regulates))
        elif kind == "pvsystem" and has_pv_control:
            rebuilt = {key: engine.dss.Properties.Value(key) for key in PV_PROPERTIES if may_be_capped}
            held.append(Held(load.name, output, rebuilt=rebuilt))
    return held


def _sets_watts(engine: Engine, control: str) -> bool:
    engine.activate(control)
    return "watt" in engine.dss.Properties.Value("mode").lower() or engine.dss.Properties.Value("combimode") == "VV_VW"


def held_by(engine: Engine, control: str) -> Held:
    """The transformer or the capacitor of a control that is not modelled."""
    engine.activate(control)
    if control.startswith("regcontrol."):
        name = engine.dss.Properties.Value("transformer").lower()
        kind = "transformer" if engine.dss.Circuit.SetActiveElement(f"transformer.{name}") >= 0 else "autotrans"
        engine.activate(device := f"{kind}.{name}")
        return Held(device, control=control, taps=tuple(map(float, engine.array("taps"))))
    engine.activate(device := f"capacitor.{engine.dss.Properties.Value('capacitor').lower()}")
    states = tuple(map(int, engine.array("states")))
    return Held(device, control=control, states=states, open_conductors=_open_conductors(engine, device))


def _open_conductors(engine: Engine, name: str) -> tuple[tuple[int, ...], ...]:
    engine.activate(name)
    element = engine.dss.CktElement
    conductors = range(1, element.NumPhases() + 1)
    return tuple(
        tuple(conductor for conductor in conductors if element.IsOpen(terminal, conductor))
        for terminal in range(1, element.NumTerminals() + 1)
    )
