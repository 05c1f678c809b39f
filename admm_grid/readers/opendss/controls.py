"""One RegControl's or CapControl's settings, and the parts of the circuit that it can name."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from admm_grid.arrays import Index
from admm_grid.network.circuit import GROUND
from admm_grid.network.switches import Meter
from admm_grid.readers.opendss.branches import Branch
from admm_grid.readers.opendss.engine import Engine

Pick = Literal["mean", "max", "min"]


class UnmodelledError(Exception):
    """The control is left where OpenDSS settled it. The message says what it has."""


class Control:
    def __init__(self, engine: Engine, name: str, branches: dict[str, tuple[int, Branch]], numbering: Index) -> None:
        self.engine, self.name, self._branches, self._numbering = engine, name, branches, numbering
        self.short_name = name.partition(".")[2]
        engine.activate(name)
        keys = engine.dss.CktElement.AllPropertyNames()
        self._settings = {key.lower(): engine.dss.Properties.Value(key).lower() for key in keys}

    def __getitem__(self, key: str) -> str:
        return self._settings[key]

    def number(self, key: str) -> float:
        self.engine.activate(self.name)
        return self.engine.number(key)

    def says(self, key: str) -> bool:
        return self[key] == "yes"

    def branch(self, name: str) -> tuple[int, Branch]:
        """With its number among the stamps' elements."""
        if name not in self._branches:
            raise UnmodelledError(f"to do with {name}, which is no line, transformer or capacitor in service")
        return self._branches[name]

    def phases(self, name: str) -> int:
        self.engine.activate(name)
        return int(self.engine.dss.CktElement.NumPhases())

    def own_nodes(self) -> list[int]:
        self.engine.activate(self.name)
        return list(self._numbering[self.engine.dss.CktElement.NodeRef()].tolist())

    def bus_nodes(self, bus: str) -> list[int]:
        """In the order in which OpenDSS met them."""
        names = self.engine.dss.Circuit.YNodeOrder()
        places = [place for place, name in enumerate(names, 1) if name.lower().rpartition(".")[0] == bus]
        return list(self._numbering[places].tolist())

    def watts_into(self, name: str, terminal: int) -> float:
        self.engine.activate(name)
        element = self.engine.dss.CktElement
        return 1e3 * float(np.reshape(element.Powers(), (element.NumTerminals(), -1, 2))[terminal - 1, :, 0].sum())


def chosen(meters: Sequence[Meter], phase: str) -> tuple[tuple[Meter, ...], Pick]:
    """By a `PTPhase` or a `CTPhase`."""
    if phase.isdigit():
        return (meters[int(phase) - 1 if 0 < int(phase) <= len(meters) else 0],), "mean"
    return tuple(meters), "max" if phase == "max" else "min" if phase == "min" else "mean"


def live_nodes(nodes: Index) -> tuple[int, ...]:
    return tuple(dict.fromkeys(node for node in nodes.tolist() if node != GROUND))
