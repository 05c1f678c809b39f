"""What a result's risk levels are promises about, and which rates to hold against them."""

from collections.abc import Iterator
from dataclasses import dataclass

from admm_grid.results.result import Result
from admm_grid.results.validation import RateRow, Validation
from admm_grid.risk.closed_loop import INVERTER_LIMITS, NETWORK_LIMITS
from admm_grid.transmission.grid import GridProblem
from admm_grid.wording import listed

GENERATOR_LIMITS = ("p_min", "p_max", "q_min", "q_max")


@dataclass(frozen=True)
class Promise:
    epsilon: float
    scope: str
    kinds: tuple[str, ...]
    is_joint: bool = False
    places: frozenset[str] = frozenset()
    """Where it is of single lines or generators."""

    def __str__(self) -> str:
        return f"{100 * self.epsilon:g}% for {self.scope}"


def promises(result: Result) -> list[Promise]:
    """Empty where the run kept no margins, or only those of an outer bound."""
    settings, risk = result.study.settings, result.study.settings.risk
    if risk.method == "none" or settings.control.mode == "tracking" or is_outer_bound(result):
        return []
    is_joint, limit = risk.method in ("joint", "scenario"), joint_limit(result)
    scope = f"all {limit}s together" if is_joint else f"each {limit}"
    epsilon, unit, kinds = risk.inverter_epsilon, "inverter", tuple(INVERTER_LIMITS)
    if settings.transmission:
        epsilon = None if is_joint else settings.transmission.generator_epsilon
        unit, kinds = "generator", GENERATOR_LIMITS
    single = list(_single_promises(result.study.problem)) if settings.transmission else []
    if epsilon is None:
        return [Promise(risk.epsilon, scope, NETWORK_LIMITS + kinds, is_joint), *single]
    return [
        Promise(risk.epsilon, scope if is_joint else "each network limit", NETWORK_LIMITS, is_joint),
        Promise(epsilon, f"each {unit} limit", kinds),
        *single,
    ]


def _single_promises(problem: GridProblem) -> Iterator[Promise]:
    for given, names, kinds, nouns in (
        (problem.line_epsilon, problem.grid.line_names, ("line",), ("line", "lines")),
        (problem.generator_epsilon, problem.grid.generator_names, GENERATOR_LIMITS, ("generator", "generators")),
    ):
        for epsilon in sorted(set(given.values())):
            places = [str(names[number]) for number, own in given.items() if own == epsilon]
            yield Promise(epsilon, listed(places, *nouns), kinds, places=frozenset(places))


def promise_of(made: list[Promise], row: RateRow) -> Promise | None:
    """The one that bounds this rate. That of a single line or generator overrides the general one."""
    covering = [own for own in made if row.limit in own.kinds and (not own.places or str(row.bus) in own.places)]
    return covering[-1] if covering else None


def is_outer_bound(result: Result) -> bool:
    grid = result.study.settings.transmission
    return result.study.settings.risk.method == "moment" and grid is not None and grid.bound == "outer"


def joint_limit(result: Result) -> str:
    """What the joint rate counts."""
    return "limit" if result.study.settings.risk.inverter_epsilon is None else "network limit"


def is_capped(result: Result, row: RateRow) -> bool:
    """Whether the rate is of being asked for too much, by an inverter that then gives only what it can."""
    settings = result.study.settings
    return not settings.transmission and settings.control.capping and row.limit in ("q_min", "q_max")


def worst_limits(result: Result, validation: Validation, most: int) -> list[RateRow]:
    """The limits broken most often, promise by promise, lest those with a laxer ε crowd out the others."""
    broken = sorted((row for row in validation.limits if row.rate), key=lambda row: -row.rate)
    made = promises(result)
    groups = [[row for row in broken if promise_of(made, row) is promise] for promise in made] or [broken]
    in_turn = sorted((rank, group) for group, rows in enumerate(groups) for rank in range(len(rows)))[:most]
    return [groups[group][rank] for rank, group in sorted(in_turn, key=lambda pair: pair[1])]
