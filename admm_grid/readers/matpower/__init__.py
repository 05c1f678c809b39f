"""MATPOWER case files: text → statements (`tokens`) → raw tables (`program`) → network (`convert`)."""

from pathlib import Path

from admm_grid.network.model import Network
from admm_grid.readers.matpower.convert import to_network
from admm_grid.readers.matpower.matfile import read_matfile
from admm_grid.readers.matpower.program import read_tables


def read_matpower(path: Path, name: str, for_opf: bool = False) -> Network:
    return to_network((read_matfile if path.suffix.lower() == ".mat" else read_tables)(path), name, for_opf)
