"""A file goes through `script`, which feeds `engine`, from which `network` takes the circuit."""

from pathlib import Path
from tempfile import TemporaryDirectory

from admm_grid.network.circuit import Circuit
from admm_grid.network.opendss.engine import Engine
from admm_grid.network.opendss.network import take_circuit
from admm_grid.network.opendss.script import Script


def read_opendss(path: Path, name: str) -> Circuit:
    """The circuit that an OpenDSS script leaves, with its controls settled at its nominal loads."""
    with TemporaryDirectory() as scratch:
        engine = Engine(name, Path(scratch))
        Script(engine).run_file(path)
        return take_circuit(engine)
