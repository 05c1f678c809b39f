"""A simulation as files, and back."""

from contextlib import suppress
from pathlib import Path

from admm_grid.errors import InputError
from admm_grid.report.document import read_fields, versioned
from admm_grid.report.plain import plain
from admm_grid.report.tables import records_file, table_columns
from admm_grid.results.simulation import Simulation

SIMULATION = "simulation.json"
_TABLES = table_columns(Simulation)
SIMULATION_FILES = [SIMULATION, *(f"{name}.csv" for name in _TABLES)]


def simulation_files(simulation: Simulation) -> dict[str, bytes]:
    tables = {f"{name}.csv": records_file(columns, getattr(simulation, name)) for name, columns in _TABLES.items()}
    return tables | {SIMULATION: versioned(plain(simulation))}


def read_simulation(folder: Path) -> Simulation:
    simulation = Simulation(**read_fields(folder, SIMULATION, Simulation))
    names = {row.controller for row in simulation.controllers}
    if not names or names != {row.controller for row in simulation.timeline}:
        raise InputError(f"{folder / SIMULATION}: damaged: its steps are not those of its controllers")
    return simulation


def holds_simulation(folder: Path) -> bool:
    with suppress(InputError):
        return bool(read_simulation(folder))
    return False
