"""Decentralized, chance-constrained inverter control on distribution feeders."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from admm_grid import name_clash as _  # noqa: F401
from agents.errors import ConvergenceError as ConvergenceError
from agents.errors import InputError as InputError
from agents.world import alone as alone
from agents.world import rank as rank
from agents.world import ranks as ranks

if TYPE_CHECKING:
    from admm_grid.control.online import Controller as Controller
    from admm_grid.control.policies import Measurement as Measurement
    from admm_grid.learning.environments import make_env as make_env
    from admm_grid.learning.environments import make_parallel_env as make_parallel_env
    from admm_grid.learning.environments import make_vector_env as make_vector_env
    from admm_grid.learning.signals import Outcome as Outcome
    from admm_grid.learning.signals import Sensors as Sensors
    from admm_grid.learning.trained import as_controller as as_controller
    from admm_grid.powerflow.area_view import AreaView as AreaView
    from admm_grid.report.figures import figure as figure
    from admm_grid.report.figures.style import figure_style as figure_style
    from admm_grid.report.folder import load_result as load_result
    from admm_grid.report.folder import save_result as save_result
    from admm_grid.report.ledger import save_files as save_files
    from admm_grid.report.pandapower_plan import to_pandapower as to_pandapower
    from admm_grid.results.comparison import Comparison as Comparison
    from admm_grid.results.result import Result as Result
    from admm_grid.results.simulation import Simulation as Simulation
    from admm_grid.results.validation import SampleBlock as SampleBlock
    from admm_grid.results.validation import Validation as Validation
    from admm_grid.runs.compare import compare as compare
    from admm_grid.runs.power_flow import power_flow as power_flow
    from admm_grid.runs.simulation.run import simulate as simulate
    from admm_grid.runs.solve import solve as solve
    from admm_grid.runs.validate import validate as validate
    from admm_grid.study.loading import load_study as load_study
    from admm_grid.study.study import Study as Study
    from agents.algorithms import Algorithm as Algorithm
    from agents.comm.hooks import Hook as Hook
    from agents.comm.traffic import Encoded as Encoded

# Imported on first use: the command must limit the BLAS threads before NumPy loads, and every rank pays for imports.
_HOMES = {
    "Algorithm": "study.own_code",
    "AreaView": "powerflow.area_view",
    "Comparison": "results.comparison",
    "Controller": "control.online",
    "Encoded": "control.online",
    "Hook": "study.own_code",
    "Measurement": "control.policies",
    "Outcome": "learning.signals",
    "Result": "results.result",
    "SampleBlock": "results.validation",
    "Sensors": "learning.signals",
    "Simulation": "results.simulation",
    "Study": "study.study",
    "Validation": "results.validation",
    "as_controller": "learning.trained",
    "compare": "runs.compare",
    "figure": "report.figures",
    "figure_style": "report.figures.style",
    "load_result": "report.folder",
    "load_study": "study.loading",
    "make_env": "learning.environments",
    "make_parallel_env": "learning.environments",
    "make_vector_env": "learning.environments",
    "power_flow": "runs.power_flow",
    "save_files": "report.ledger",
    "save_result": "report.folder",
    "simulate": "runs.simulation.run",
    "solve": "runs.solve",
    "to_pandapower": "report.pandapower_plan",
    "validate": "runs.validate",
}
__all__ = sorted(["ConvergenceError", "InputError", "alone", "rank", "ranks", *_HOMES])

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'admm_grid' has no attribute '{name}'")
        return getattr(import_module(f"admm_grid.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
