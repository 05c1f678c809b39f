"""Takes the circuit out of an engine that has run a script."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array, Complex, Index
from admm_grid.errors import InputError
from admm_grid.network.circuit import GROUND, PARAMETERS, Circuit, Legs
from admm_grid.readers.opendss import vocabulary
from admm_grid.readers.opendss.bases import bus_bases
from admm_grid.readers.opendss.branches import ratings_of, read_branch, stamps_of
from admm_grid.readers.opendss.customers import with_customer_voltages, with_live_references
from admm_grid.readers.opendss.devices import with_devices
from admm_grid.readers.opendss.energised import energised, reaches_source
from admm_grid.readers.opendss.engine import Engine, as_complex
from admm_grid.readers.opendss.held import held_devices
from admm_grid.readers.opendss.lengths import line_lengths_km
from admm_grid.readers.opendss.loads import Load, active_load, disable_if_open
from admm_grid.readers.opendss.shapes import read_profiles
from admm_grid.readers.opendss.storage import read_batteries
from admm_grid.readers.opendss.switches import read_switches
from admm_grid.wording import listed

# A bus further than this from 1 pu more likely has the wrong base than such a voltage.
PLAUSIBLE_DEVIATION = 0.3
# The numbers of the default circuit model and load model.
MULTIPHASE, POWER_FLOW = 0, 1
MOST_BUSES = 100_000


def take_circuit(engine: Engine, switchable: tuple[str, ...]) -> Circuit:
    dss = engine.dss
    _check_settings(engine)
    elements = _enabled_elements(engine)
    engine.run("reprocessbuses")
    if (count := dss.Circuit.NumBuses()) > MOST_BUSES:
        raise InputError(f"{engine.name}: the circuit has {count:,} buses; the limit is {MOST_BUSES:,}")
    bases = bus_bases(engine)
    engine.settle()

    buses = {name: number for number, name in enumerate(dss.Circuit.AllBusNames())}
    nodes = {name: number for number, name in enumerate(dss.Circuit.AllNodeNames())}
    node_bus = np.array([buses[node.rpartition(".")[0]] for node in nodes], dtype=np.intp)
    # OpenDSS numbers nodes in the order that it met them, with ground as 0.
    numbering = np.array([GROUND, *(nodes[name.lower()] for name in dss.Circuit.YNodeOrder())], dtype=np.intp)
    loads, legs = _loads(engine, _of(elements, vocabulary.LOADS), numbering)
    branches = [read_branch(engine, name, numbering) for name in _of(elements, vocabulary.BRANCHES | {"vsource"})]
    # Only now, so that an element with a bad value is named as the cause.
    engine.check_converged()
    _check_voltages(engine, node_bus, bases)
    voltage, source_current = as_complex(dss.Circuit.AllBusVolts()), _source_current(engine, numbering)
    held = held_devices(engine, elements, loads)
    switches, frozen, remarks = read_switches(
        engine, _of(elements, vocabulary.SWITCHES), switchable, branches, numbering
    )
    circuit = Circuit(
        name=engine.name,
        buses=tuple(buses),
        node_bus=node_bus,
        node_phase=np.array([int(node.rpartition(".")[2]) for node in nodes], dtype=np.intp),
        base_voltage=bases[node_bus],
        is_source=np.isin(node_bus, [buses[bus] for bus in _source_buses(engine, elements["vsource"])]),
        stamps=stamps_of(engine, branches),
        source_current=source_current,
        loads=tuple(load.name for load in loads),
        load_power=np.array([load.power for load in loads], dtype=np.complex128),
        pv_rating=np.array([load.pv_rating for load in loads], dtype=np.float64),
        legs=legs,
        v_min=dss.Settings.NormVminpu(),
        v_max=dss.Settings.NormVmaxpu(),
        notes=(*engine.notes(), *remarks, *_frozen(elements), *_held(loads)),
        switches=tuple(switches),
        held=(*held, *frozen),
        coordinates={bus: engine.coordinates[bus] for bus in buses if bus in engine.coordinates},
        lengths_km=line_lengths_km(engine),
        ratings=ratings_of(engine, branches, switches),
    )
    live = reaches_source(circuit)
    circuit = with_live_references(energised(with_customer_voltages(circuit, branches, live), live))
    circuit = with_devices(engine, circuit, voltage[live])
    return replace(circuit, batteries=read_batteries(engine, circuit), profiles=read_profiles(engine, circuit))


def _check_settings(engine: Engine) -> None:
    dss = engine.dss
    if not dss.Basic.NumCircuits():
        raise InputError(f"{engine.name}: the file defines no circuit; give the master file, with 'New Circuit'")
    if dss.Settings.CktModel() != MULTIPHASE:
        raise InputError(f"{engine.name}: 'Set CktModel=Positive' is not supported; give all three phases")
    if dss.Solution.LoadModel() != POWER_FLOW:
        raise InputError(f"{engine.name}: 'Set LoadModel=Admittance' is not supported; give the loads model=2")


def _enabled_elements(engine: Engine) -> dict[str, list[str]]:
    """Their full names, by class."""
    elements = defaultdict(list)
    seen = set()
    for name in map(str.lower, engine.dss.Circuit.AllElementNames()):
        if name in seen:
            raise engine.refusal(name, "two elements have this name; rename one")
        seen.add(name)
        engine.activate(name)
        kind = name.partition(".")[0]
        if kind in vocabulary.LOADS:
            disable_if_open(engine, name)
        if engine.dss.CktElement.Enabled():
            elements[kind].append(name)
    if not elements["vsource"]:
        raise InputError(f"{engine.name}: no Vsource is enabled, so nothing holds the feeder's voltage")
    if others := _of(elements, frozenset(elements) - vocabulary.SUPPORTED):
        place = engine.origins.get(others[0], engine.name)
        raise InputError(
            f"{place}: no model for {listed(others, 'element', 'elements')}; "
            "set enabled=no, or put a Load or Generator in the place of each"
        )
    return elements


def _of(elements: dict[str, list[str]], kinds: frozenset[str]) -> list[str]:
    return [name for kind, names in elements.items() if kind in kinds for name in names]


def _source_buses(engine: Engine, sources: list[str]) -> list[str]:
    buses = []
    for name in sources:
        engine.activate(name)
        buses.append(engine.dss.CktElement.BusNames()[0].partition(".")[0].lower())
    return buses


def _source_current(engine: Engine, numbering: Index) -> Complex:
    engine.dss.YMatrix.ZeroInjCurr()
    engine.dss.YMatrix.GetSourceInjCurrents()
    current = np.zeros(len(numbering) - 1, dtype=np.complex128)
    current[numbering[1:]] = as_complex(engine.dss.YMatrix.getI())[1:]
    return current


def _loads(engine: Engine, names: list[str], numbering: Index) -> tuple[list[Load], Legs]:
    loads: list[Load] = []
    ends: list[tuple[int, int, int]] = []
    for name in names:
        engine.activate(name)
        nodes = numbering[engine.dss.CktElement.NodeRef()]
        load = active_load(engine, name)
        for start, end in nodes[np.array(load.legs)]:
            if start != end:
                ends.append((len(loads), end, start) if start == GROUND else (len(loads), start, end))
        loads.append(load)
    owner, start, end = np.array(ends, dtype=np.intp).reshape(-1, 3).T.copy()
    return loads, Legs(
        load=owner,
        start=start,
        end=end,
        share=np.array([1 / len(load.legs) for load in loads])[owner],
        rated_voltage=np.array([load.rated_voltage for load in loads])[owner],
        law=np.array([load.law for load in loads], dtype=np.intp)[owner],
        law_parameters=np.array([load.law_parameters for load in loads]).reshape(-1, PARAMETERS)[owner],
    )


def _check_voltages(engine: Engine, node_bus: Index, bases: Array) -> None:
    highest = np.zeros(len(bases))
    np.maximum.at(highest, node_bus, engine.dss.Circuit.AllBusVMag())
    if not highest.any():
        raise InputError(f"{engine.name}: no bus has a voltage; check the source's basekV, pu and frequency")
    if (odd := (highest > 0) & (abs(highest / bases - 1) > PLAUSIBLE_DEVIATION)).any():
        buses = listed(np.array(engine.dss.Circuit.AllBusNames())[odd])
        engine.note(f"The voltage is far from its base at {buses}: check 'Set VoltageBases'.")


def _held(loads: list[Load]) -> list[str]:
    remarks = {
        "Held at the power that OpenDSS gives, unless a simulation's controller drives it: {}.": [
            load.name for load in loads if load.name.startswith("storage.")
        ],
        "Held at the reactive power at which OpenDSS settles, so no longer regulating the voltage: {}.": [
            load.name for load in loads if load.regulates
        ],
    }
    return [text.format(listed(names, "element", "elements")) for text, names in remarks.items() if names]


def _frozen(elements: dict[str, list[str]]) -> list[str]:
    states = list(dict.fromkeys(state for kind, state in vocabulary.CONTROLS.items() if elements[kind]))
    if not states:
        return []
    return [f"{listed(states, 'The', 'The')} are frozen where OpenDSS leaves them at the file's own loads."]
