"""A study: checked settings, with the data that they name."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from admm_grid.arrays import Array, Complex
from admm_grid.control.policies import Policy
from admm_grid.dispatch.partition import Division
from admm_grid.network.circuit import Circuit
from admm_grid.network.model import Network
from admm_grid.risk.measured import Measured
from admm_grid.study.checking import check
from admm_grid.study.document import read_document
from admm_grid.study.grid_problem import make_problem
from admm_grid.study.phase_plant import PhasePlant, make_phase_plant
from admm_grid.study.plant import Plant, make_plant
from admm_grid.study.settings import StudySettings
from admm_grid.study.storage import decode, encode
from admm_grid.transmission.grid import Problem


@dataclass(frozen=True, eq=False)
class Study:
    """Made by `load_study`. It holds all its data, and no longer needs its files."""

    name: str
    settings: StudySettings
    network: Network | Circuit = field(repr=False)
    measured: Measured | None = field(default=None, repr=False)
    policies: Mapping[str, Policy] = field(default_factory=dict, repr=False)

    @cached_property
    def plant(self) -> Plant | PhasePlant:
        if isinstance(self.network, Circuit):
            return make_phase_plant(self.network, self.settings, self.measured)
        return make_plant(self.network, self.settings, self.measured)

    @cached_property
    def problem(self) -> Problem:
        """What a transmission study has in place of a plant."""
        assert isinstance(self.network, Network)
        return make_problem(self.network, self.settings, self.measured)

    @cached_property
    def division(self) -> Division:
        """Who the agents are. The central method has one."""
        solver = self.settings.solver
        return self.plant.divide(solver.partition if solver.method == "admm" else [])

    def under(self, load: Complex, pv: Array) -> "Study":
        """The same feeder study with these forecasts, per unit, in place of its table."""
        study = replace(self, measured=None)
        vars(study)["plant"] = replace(self.plant.under(load, pv), measured_pv={}, measured_load={})
        return study

    def __getstate__(self) -> dict[str, Any]:
        """The user's functions may not survive pickling; every rank has its own."""
        return vars(self) | {"policies": {}}

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The resolved settings and the input data, as JSON values."""
        inputs = {"name": self.name, "network": encode(self.network), "measured": encode(self.measured)}
        return self.settings.model_dump(exclude_none=True), inputs

    @classmethod
    def from_stored(cls, resolved: Mapping[str, Any], inputs: Mapping[str, Any]) -> "Study":
        settings = check(read_document(resolved), StudySettings)
        measured = inputs["measured"] and decode(Measured, inputs["measured"])
        stored = inputs["network"]
        network: Network | Circuit = decode(Circuit, stored) if "stamps" in stored else decode(Network, stored)
        return cls(inputs["name"], settings, network, measured)
