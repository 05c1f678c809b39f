"""`Storage` elements as batteries that a simulation may drive."""

import numpy as np

from admm_grid.network.circuit import Circuit
from admm_grid.network.connections import Connections
from admm_grid.network.profiles import CaseBattery
from admm_grid.readers.opendss.engine import Engine

KEYS = ("kwrated", "kva", "kwhrated", "kwhstored", "%reserve", "%effcharge", "%effdischarge")


def read_batteries(engine: Engine, circuit: Circuit) -> tuple[CaseBattery, ...]:
    """Those that have a size, and a connection that an inverter could have."""
    numbers = np.flatnonzero([name.startswith("storage.") for name in circuit.loads])
    batteries = []
    for number, (place, connection) in Connections(circuit).of(numbers).items():
        engine.activate(name := circuit.loads[number])
        kw, kva, kwh, stored, reserve, charging, discharging = map(engine.number, KEYS)
        if min(kw, kva, kwh, charging, discharging) > 0:
            initial, drawn = float(np.clip(stored / kwh, 0.0, 1.0)), complex(circuit.load_power[number]) / 1e6
            columns = {"bus": place, "connection": connection, "device": name, "power_kw": min(kw, kva)}
            columns |= {"energy_kwh": kwh, "rating_kva": kva, "efficiency": min(charging * discharging / 1e4, 1.0)}
            columns |= {"initial": initial, "reserve": float(np.clip(reserve / 100, 0.0, initial))}
            batteries.append(CaseBattery(columns, name, drawn.real, drawn.imag, is_scaled=False))
    return tuple(batteries)
