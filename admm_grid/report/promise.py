"""What a result's risk levels are promises about, and which rates to hold against them."""

from dataclasses import dataclass

from admm_grid.risk.trial import INVERTER_LIMITS, NETWORK_LIMITS
from admm_grid.study.result import Result
from admm_grid.study.validation import RateRow, Validation


@dataclass(frozen=True)
class Promise:
    epsilon: float
    scope: str
    kinds: tuple[str, ...]
    is_joint: bool = False

    def __str__(self) -> str:
        return f"{100 * self.epsilon:g}% for {self.scope}"


def promises(result: Result) -> list[Promise]:
    """Empty where the run kept no margins."""
    settings, risk = result.study.settings, result.study.settings.risk
    if risk.method == "none" or settings.control.mode == "tracking":
        return []
    is_joint, limit = risk.method in ("joint", "scenario"), joint_limit(result)
    scope = f"all {limit}s together" if is_joint else f"each {limit}"
    if risk.inverter_epsilon is None:
        return [Promise(risk.epsilon, scope, NETWORK_LIMITS + INVERTER_LIMITS, is_joint)]
    return [
        Promise(risk.epsilon, scope, NETWORK_LIMITS, is_joint),
        Promise(risk.inverter_epsilon, "each inverter limit", INVERTER_LIMITS),
    ]


def joint_limit(result: Result) -> str:
    """What the joint rate counts."""
    return "limit" if result.study.settings.risk.inverter_epsilon is None else "network limit"


def is_capped(result: Result, row: RateRow) -> bool:
    """Whether the rate is of being asked for too much, by an inverter that then gives only what it can."""
    return result.study.settings.control.capping and row.limit in ("q_min", "q_max")


def worst_limits(result: Result, validation: Validation, most: int) -> list[RateRow]:
    """The limits broken most often, promise by promise, lest those with a laxer ε crowd out the others."""
    broken = sorted((row for row in validation.limits if row.rate), key=lambda row: -row.rate)
    groups = [[row for row in broken if row.limit in promise.kinds] for promise in promises(result)] or [broken]
    in_turn = sorted((rank, group) for group, rows in enumerate(groups) for rank in range(len(rows)))[:most]
    return [groups[group][rank] for rank, group in sorted(in_turn, key=lambda pair: pair[1])]
