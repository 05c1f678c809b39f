"""MATPOWER case files: text → statements (`tokens`) → raw tables (`program`) → network (`convert`)."""

from dataclasses import replace
from pathlib import Path

from admm_grid.network.model import Network
from admm_grid.readers.matpower.audit import unused_data
from admm_grid.readers.matpower.convert import to_network
from admm_grid.readers.matpower.matfile import read_matfile
from admm_grid.readers.matpower.program import read_tables


def read_matpower(path: Path, name: str, for_opf: bool = False) -> Network:
    tables = (read_matfile if path.suffix.lower() == ".mat" else read_tables)(path)
    return replace(to_network(tables, name, for_opf), notes=unused_data(tables, for_opf))
