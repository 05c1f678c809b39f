"""Decentralized, chance-constrained inverter control on distribution feeders."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from admm_grid.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from admm_grid.control.policies import Measurement
    from admm_grid.report.figures.style import figure_style
    from admm_grid.report.folder import load_result, save_result
    from admm_grid.study.flow import power_flow
    from admm_grid.study.loading import load_study
    from admm_grid.study.result import Result
    from admm_grid.study.run import solve
    from admm_grid.study.simulation.records import Simulation
    from admm_grid.study.simulation.run import simulate
    from admm_grid.study.study import Study
    from admm_grid.study.validation import Validation, validate

__all__ = [
    "ConvergenceError",
    "InputError",
    "Measurement",
    "Result",
    "Simulation",
    "Study",
    "Validation",
    "figure_style",
    "load_result",
    "load_study",
    "power_flow",
    "save_result",
    "simulate",
    "solve",
    "validate",
]

# Imported on first use: the command must limit the BLAS threads before NumPy loads, and every rank pays for imports.
_HOMES = {
    "Measurement": "control.policies",
    "Validation": "study.validation",
    "validate": "study.validation",
    "Result": "study.result",
    "Study": "study.study",
    "figure_style": "report.figures.style",
    "load_result": "report.folder",
    "load_study": "study.loading",
    "power_flow": "study.flow",
    "save_result": "report.folder",
    "solve": "study.run",
    "simulate": "study.simulation.run",
    "Simulation": "study.simulation.records",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'admm_grid' has no attribute '{name}'")
        return getattr(import_module(f"admm_grid.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
