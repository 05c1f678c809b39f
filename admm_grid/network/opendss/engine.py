"""An OpenDSS engine of our own, which can start no program and has only a scratch folder to write in."""

import re
from contextlib import suppress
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


class Engine:
    def __init__(self, name: str, scratch: Path) -> None:
        library = require("opendssdirect", "opendss")
        self.name = name
        self.scratch = scratch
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
        self.properties = self._list_properties()

    def run(self, command: str) -> None:
        try:
            self.dss.Text.Command(command)
        except self.failure as error:
            raise InputError(f"OpenDSS says: {_plain(error)}") from None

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
            raise InputError(f"OpenDSS says: {_plain(error)}") from None

    def settle(self) -> None:
        self.dss.Solution.Convergence(TOLERANCE)
        self.solve()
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

    def _list_properties(self) -> dict[str, list[str]]:
        """Each class's properties in order. OpenDSS tells them only for an element that exists."""
        self.run("new circuit.probe")
        properties = {}
        for kind in self.dss.Basic.Classes():
            with suppress(self.failure):
                self.dss.Text.Command(f"new {kind}.probe")
            properties[kind.lower()] = [name.lower() for name in self.dss.Element.AllPropertyNames()]
        self.run("clear")
        return properties


def _plain(error: Exception) -> str:
    return re.sub(r"\s+", " ", str(error.args[-1])).strip()[:400]
