"""An OpenDSS engine of our own, which can start no program and has only a scratch folder to write in."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from admm_grid.errors import ConvergenceError, InputError
from admm_grid.extras import require

# OpenDSS's own 15 and 10 are too few for the IEEE 8500-node feeder.
MAX_ITERATIONS = 500
MAX_CONTROL_ITERATIONS = 200
TOLERANCE = 1e-8
CONTROLS_UNSETTLED = 485
"""OpenDSS's number for that error."""


class EngineError(InputError):
    """OpenDSS's own complaint, which names no file."""

    def __init__(self, error: Exception) -> None:
        text = " ".join(str(error.args[-1]).split())
        if wordy := re.search(r"Error Description: (.*?)(?: Probable Cause|$)", text):
            text = wordy[1]
        super().__init__(f"OpenDSS says: {text[:400]}")


class Engine:
    def __init__(self, name: str, scratch: Path, reach: Callable[[str], None]) -> None:
        library = require("opendssdirect", "opendss")
        self.name = name
        self.scratch = scratch
        self.reach = reach
        """Tells where the work is, for the message if OpenDSS crashes."""
        self.has_base_list = False
        self.notes: list[str] = []
        self.origins: dict[str, str] = {}
        """The file and line that define each element."""
        self.failure: type[Exception] = library.DSSException
        self.dss: Any = library.NewContext()
        basic, executive = self.dss.Basic, self.dss.Executive
        for allow in (basic.AllowEditor, basic.AllowChangeDir, basic.AllowDOScmd, basic.AllowForms):
            allow(False)
        basic.DataPath(str(scratch))
        self.commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands())]
        self.options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions())]
        self.properties = _list_properties()

    def close(self) -> None:
        # OpenDSSDirect.py never lets go of a context, so give back what it holds.
        self.dss.Basic.ClearAll()

    def clear(self) -> None:
        self.run("clear")
        self.notes.clear()
        self.origins.clear()
        self.has_base_list = False

    def activate(self, element: str) -> None:
        self.dss.Circuit.SetActiveElement(element)

    def run(self, command: str) -> None:
        try:
            self.dss.Text.Command(command)
        except self.failure as error:
            raise EngineError(error) from None

    def solve(self) -> None:
        """A snapshot. The controls keep the state that it leaves, whether or not it converges."""
        try:
            self.dss.Solution.MaxIterations(MAX_ITERATIONS)
            self.dss.Solution.MaxControlIterations(MAX_CONTROL_ITERATIONS)
            self.dss.Text.Command("solve")
        except self.failure as error:
            if error.args[0] == CONTROLS_UNSETTLED:
                raise ConvergenceError(
                    f"{self.name}: the controls still move after {MAX_CONTROL_ITERATIONS} rounds in OpenDSS; "
                    "widen their bands, or fix their state and add 'Set ControlMode=Off'"
                ) from None
            raise EngineError(error) from None

    def settle(self) -> None:
        self.dss.Solution.Convergence(TOLERANCE)
        self.solve()

    def check_converged(self) -> None:
        if not self.dss.Solution.Converged():
            raise ConvergenceError(
                f"{self.name}: OpenDSS finds no power flow in {MAX_ITERATIONS} iterations; "
                "look for loads beyond what the feeder can carry, and for parts with no path to ground"
            )

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def refusal(self, element: str, cause: str) -> InputError:
        return InputError(f"{self.origins.get(element, self.name)}: {element}: {cause}")


@cache
def _list_properties() -> dict[str, list[str]]:
    """Each class's properties in order. OpenDSS tells them only for an element that exists."""
    library = require("opendssdirect", "opendss")
    dss = library.NewContext()
    dss.Text.Command("new circuit.probe")
    properties = {}
    for kind in dss.Basic.Classes():
        with suppress(library.DSSException):
            dss.Text.Command(f"new {kind}.probe")
        properties[kind.lower()] = [name.lower() for name in dss.Element.AllPropertyNames()]
    return properties
