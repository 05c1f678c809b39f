"""The [transmission.margins] table: the method of Halilbašić et al."""

from typing import Literal

from pydantic import field_validator

from admm_grid.settings import Section

# Nearer to 0 or 1, one part's share of ε is lost in rounding.
LEAST_BETA = 1e-3


class MarginSettings(Section):
    stage: Literal["relaxed", "linearised", "recovered"] | None = None
    """How far the soc model goes. By default it is `relaxed` without a risk method and `recovered` with one."""
    beta: float | Literal["search", "none"] = "search"
    correct: bool = True
    """Widen the margins of the limits that AC samples break too often."""

    @field_validator("beta", mode="before")
    @classmethod
    def _check_beta(cls, beta: object) -> object:
        if beta in ("search", "none") or (isinstance(beta, float) and LEAST_BETA <= beta <= 1 - LEAST_BETA):
            return beta
        raise ValueError(f"beta should be 'search', 'none' or a number from {LEAST_BETA} to {1 - LEAST_BETA}")
