"""The process that holds OpenDSS. For each request it sends the places that it reaches, then a circuit or an error."""

import faulthandler
import os
import pickle
import sys
import traceback
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from admm_grid.errors import ConvergenceError, InputError
from admm_grid.network.circuit import Circuit
from admm_grid.readers.opendss.engine import Engine, EngineError
from admm_grid.readers.opendss.network import take_circuit
from admm_grid.readers.opendss.script import Script


def serve() -> None:
    # What OpenDSS prints must not get among the answers.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    # OpenDSSDirect.py does without pandas, but would spend most of its start on importing it.
    sys.modules["pandas"] = None  # type: ignore[assignment]
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    def send(answer: object) -> None:
        pickle.dump(answer, answers)
        answers.flush()

    requests = os.fdopen(sys.stdin.fileno(), "rb")
    while requests.peek():
        folder, path, name, switchable, scratch, seconds = pickle.load(requests)
        send(name)
        faulthandler.dump_traceback_later(seconds, exit=True)
        answer: Circuit | Exception
        try:
            os.chdir(folder)
            answer = _read(path, name, switchable, scratch, send)
        except (InputError, ConvergenceError) as error:
            answer = (InputError if isinstance(error, InputError) else ConvergenceError)(str(error))
        except Exception:
            answer = RuntimeError(f"{name}: reading failed:\n{traceback.format_exc()}")
        # Windows cannot remove a folder that a process is in.
        os.chdir(folder.anchor)
        faulthandler.cancel_dump_traceback_later()
        send(answer)


def _read(path: Path, name: str, switchable: tuple[str, ...], scratch: Path, reach: Callable[[str], None]) -> Circuit:
    with closing(Engine(name, scratch, reach)) as engine:
        try:
            Script(engine).run_file(path)
            reach(name)
            return take_circuit(engine, switchable)
        except EngineError as error:
            raise InputError(f"{name}: {error}") from None
        except engine.failure as error:
            raise InputError(f"{name}: {EngineError(error)}") from None


if __name__ == "__main__":
    serve()
