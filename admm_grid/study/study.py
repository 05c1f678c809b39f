"""A study: checked settings, with the data that they name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any

from admm_grid.network.cases import read_case
from admm_grid.network.model import BusName, Network
from admm_grid.study.checking import check
from admm_grid.study.document import Document, Key, read_document
from admm_grid.study.inverter_table import inline_inverters
from admm_grid.study.plant import Plant, make_plant
from admm_grid.study.settings import StudySettings
from admm_grid.study.storage import decode, encode


@dataclass(frozen=True, eq=False)
class Study:
    """Made by `load_study`. It holds all its data, and no longer needs its files."""

    name: str
    settings: StudySettings
    network: Network = field(repr=False)

    @cached_property
    def plant(self) -> Plant:
        return make_plant(self.network, self.settings)

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The resolved settings and the input data, as JSON values."""
        return self.settings.model_dump(exclude_none=True), {"name": self.name, "network": encode(self.network)}

    @classmethod
    def from_stored(cls, resolved: Mapping[str, Any], inputs: Mapping[str, Any]) -> "Study":
        return cls(inputs["name"], check(read_document(resolved), StudySettings), decode(Network, inputs["network"]))


def load_study(source: str | PathLike[str] | Mapping[str, Any], overrides: Mapping[str, object] | None = None) -> Study:
    """Read and check a study: a TOML file, a bundled name, or a mapping with the same tables.

    `overrides` replace single keys, as in `{"risk.epsilon": 0.1}`. Raises `InputError` on any fault.
    """
    document = read_document(source)
    for key, value in (overrides or {}).items():
        if not key.startswith("inverter."):
            document.override(key, value)
    inline_inverters(document)
    for key, value in (overrides or {}).items():
        if key.startswith("inverter."):
            document.override(key, value)
    settings = check(document, StudySettings)
    network = read_case(settings.network.case, document.folder)
    study = Study(document.name, _with_known_buses(settings, network, document), network)
    study.plant  # noqa: B018 - a loop or an island is bad input too, so find it now
    return study


def _with_known_buses(settings: StudySettings, network: Network, document: Document) -> StudySettings:
    """The settings with every bus spelt as the case spells it."""
    spelling = {str(name).lower(): name for name in network.buses.name}

    def find(bus: BusName, key: Key) -> BusName:
        if str(bus).lower() not in spelling:
            raise document.error(key, f"there is no bus {bus} in {network.name}.")
        return spelling[str(bus).lower()]

    if not settings.inverter:
        raise document.error(
            ("inverter",), "no inverters; name a table in network.inverters or add [[inverter]] entries."
        )
    rows: dict[BusName, int] = {}
    for row, inverter in enumerate(settings.inverter):
        bus = find(inverter.bus, ("inverter", row, "bus"))
        if rows.setdefault(bus, row) != row:
            raise document.error(
                ("inverter", row),
                f"a second inverter at bus {bus} (the first: {document.place('inverter', rows[bus])}). "
                "Remove the duplicate, or merge the two into one.",
            )
    inverters = [settings.inverter[row].model_copy(update={"bus": bus}) for bus, row in rows.items()]
    solver = settings.solver
    if isinstance(solver.partition, list):
        solver = solver.model_copy(
            update={"partition": [find(bus, ("solver", "partition")) for bus in solver.partition]}
        )
    return settings.model_copy(update={"inverter": inverters, "solver": solver})
