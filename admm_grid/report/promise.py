"""What a result's risk level is a promise about."""

from typing import Literal

from admm_grid.study.result import Result


def promised_for(result: Result) -> Literal["each limit", "all limits together"] | None:
    """None where the run kept no margins."""
    settings = result.study.settings
    if settings.risk.method == "none" or settings.control.mode == "tracking":
        return None
    return "all limits together" if settings.risk.method in ("joint", "scenario") else "each limit"
