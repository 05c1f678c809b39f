"""The AC power flow of a case, in the user's units."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from admm_grid.powerflow.cases import PowerFlow
from admm_grid.readers.cases import read_case
from admm_grid.study.study import feeder_case


def power_flow(case: str | PathLike[str] | Mapping[str, Any]) -> PowerFlow:
    """Solve a case file, a bundled case or a pandapower network. Raises `ConvergenceError` if it has no solution."""
    return feeder_case(read_case(case)).power_flow()
