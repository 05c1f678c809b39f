"""DC optimal power flow with a chance constraint on each limit, from two moments of the errors (Xie and Ahmed)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from admm_grid.arrays import Array, Mask, Names, placement
from admm_grid.errors import InputError
from admm_grid.risk.margins import Factor, TwoSided, gaussian_factor, one_sided_factor
from admm_grid.transmission.convex import generation_cost
from admm_grid.transmission.dc import DcNetwork, DcResponse
from admm_grid.transmission.dc_model import DcModel
from admm_grid.transmission.grid import Grid, GridProblem, Plan
from admm_grid.transmission.uncertainty import sample_factor

USUAL_SAMPLES = 1000
# A smaller participation factor is the solver's rounding of 0.
LEAST_SHARE = 1e-7


def nominal(grid: Grid) -> Plan:
    """The deterministic DC optimum at the forecast. The slack bus takes every error."""
    model = DcModel(grid)
    model.limit_outputs(model.p)
    model.limit_flows(model.flow)
    cost = model.minimize(generation_cost(grid, model.p), "No dispatch keeps every limit.")
    return model.network.plan(cost, np.asarray(model.p.value), grid.fixed_participation("slack"))


@dataclass(frozen=True)
class ElementRules:
    """A rule for each line, or for each generator. They are of one kind, and differ in ε."""

    each: list[Factor]

    @property
    def factor(self) -> Array:
        return np.array([rule.factor for rule in self.each])

    @property
    def is_two_sided(self) -> bool:
        return any(isinstance(rule, TwoSided) for rule in self.each)

    def margin(self, sigma: Array, width: Array) -> Array:
        return np.array([rule.margin(*own) for rule, *own in zip(self.each, sigma, width, strict=True)], dtype=float)


def solve(problem: GridProblem) -> Plan:
    grid, epsilon = problem.grid, problem.risk.epsilon
    if not grid.errors.factor.any():
        return nominal(grid)

    def rules(count: int, usual: float, own: Mapping[int, float]) -> ElementRules:
        return ElementRules([_rule(problem, own.get(number, usual)) for number in range(count)])

    for_units = problem.settings.generator_epsilon or epsilon
    return with_rules(
        problem,
        for_lines=rules(len(grid.line_names), epsilon, problem.line_epsilon),
        for_generators=rules(len(grid.generator_names), for_units, problem.generator_epsilon),
    )


def with_rules(problem: GridProblem, for_lines: ElementRules, for_generators: ElementRules) -> Plan:
    """Model (8): the least expected cost over the outputs and the participation factors."""
    grid, settings = problem.grid, problem.settings
    mean, factor, details = _moments(problem)
    total_mean, total_sigma = mean.sum(), float(np.linalg.norm(factor.sum(axis=0)))

    model = DcModel(grid)
    share = _participation(model, settings.participation or "optimised")
    mean_p = model.p - total_mean * share
    _limit_outputs(model, mean_p, total_sigma * share, for_generators)
    _limit_flows(model, share, mean, factor, for_lines)
    # Equation (3): a quadratic cost rises by its curvature times the variance.
    curvature = grid.operating.costs.polynomial[: share.size, 2]
    expected = generation_cost(grid, mean_p) + total_sigma**2 * curvature @ cp.square(share)
    at_risk = "" if problem.risk.method == "none" else f" at ε = {problem.risk.epsilon:g}"
    cost = model.minimize(expected, f"No dispatch keeps every limit{at_risk}.")

    shares = np.where(np.asarray(share.value) > LEAST_SHARE, np.asarray(share.value), 0.0)
    plan = model.network.plan(cost, np.asarray(model.p.value), shares / shares.sum())
    per_error = DcResponse(model.network, plan).flow_per_error
    limits, rating = grid.operating, grid.network.branches.rating
    of_outputs = -total_mean * shares, total_sigma * shares
    of_flows = per_error @ mean, np.linalg.norm(per_error @ factor, axis=1)
    margins = {
        "p": _margin(for_generators, plan.p, *of_outputs, limits.p_min, limits.p_max),
        "line": _margin(for_lines, plan.flow.real, *of_flows, -rating, rating),
    }
    details["total_sigma_mw"] = total_sigma * grid.network.base_mva
    return replace(plan, margins=margins, details=details, notes=_notes(grid))


def _moments(problem: GridProblem) -> tuple[Array, Array, dict[str, float]]:
    """The mean and a factor of the covariance. Those of a measured table are estimates already."""
    errors = problem.grid.errors
    if problem.settings.moments == "given" or problem.rows is not None:
        return np.zeros(len(errors.bus)), errors.factor, {} if problem.rows is None else {"samples": len(problem.rows)}
    samples = np.hstack(list(errors.blocks(problem.draw(problem.uncertainty.samples or USUAL_SAMPLES))))
    return samples.mean(axis=1), sample_factor(samples), {"samples": samples.shape[1]}


def _rule(problem: GridProblem, epsilon: float) -> Factor:
    """Theorem 1: one-sided constraints at ε/2 lie inside the exact set, and at ε they contain it."""
    if problem.risk.method != "moment":
        return Factor(gaussian_factor(epsilon) if problem.risk.method == "gaussian" else 0.0)
    if problem.settings.bound == "exact":
        return TwoSided.at(epsilon)
    return Factor(one_sided_factor(epsilon / 2 if problem.settings.bound == "inner" else epsilon))


def _participation(model: DcModel, rule: str) -> cp.Expression:
    """(1b) and (1g). Only the generators of the errors' island can answer them."""
    grid = model.grid
    nearby = model.network.island[grid.network.generators.bus] == _uncertain_island(model.network)
    weights = nearby * (1.0 * grid.is_adjustable if rule == "optimised" else grid.fixed_participation(rule))
    if not weights.any():
        raise InputError(f"{grid.network.name}: no generator can take a share of the forecast errors.")
    if rule != "optimised":
        return cp.Constant(weights / weights.sum())
    free = cp.Variable(int(weights.sum()), nonneg=True)
    model.constraints.append(cp.sum(free) == 1)
    return placement(np.flatnonzero(weights), len(weights)) @ free


def _uncertain_island(network: DcNetwork) -> int:
    errors = network.grid.errors
    islands = np.unique(network.island[errors.bus[errors.factor.any(axis=1)]])
    if len(islands) > 1:
        raise InputError(
            f"{network.grid.network.name}: there are forecast errors on {len(islands)} islands, "
            "but one set of participation factors can balance only one."
        )
    return int(islands[0])


def _limit_outputs(model: DcModel, mean: cp.Expression, sigma: cp.Expression, rule: ElementRules) -> None:
    """(1f). With one finite limit, the exact set is the one-sided one."""
    grid, limits = model.grid, model.grid.operating
    exact = grid.is_adjustable & np.isfinite(limits.p_max - limits.p_min) & rule.is_two_sided
    model.limit_outputs(mean, cp.multiply(rule.factor, sigma), where=~exact)
    if exact.any():
        half = np.where(exact, limits.p_max - limits.p_min, 0.0) / 2
        offset = mean - np.where(exact, limits.p_min, 0.0) - half
        _two_sided(model, "p_range", grid.generator_names, offset, [sigma], half, rule, exact)


def _limit_flows(model: DcModel, share: cp.Expression, mean: Array, factor: Array, rule: ElementRules) -> None:
    """(1e). Participation moves a flow only along the total error, so its σ is a norm of two terms, not of all."""
    grid, network = model.grid, model.network
    rating, total = grid.network.branches.rating, factor.sum(axis=0)
    if np.isinf(rating).all():
        return
    reference = np.arange(len(network.demand)) == network.references[_uncertain_island(network)]
    balancing = model.carry(network.at_generators @ share - 1.0 * reference)
    direct = network.distribution(grid.errors.bus)
    flow = model.flow + direct @ mean - mean.sum() * balancing
    if not rule.factor.any():
        model.limit_flows(flow)
        return
    spread, total_sigma = direct @ factor, np.linalg.norm(total)
    direction = total / (total_sigma or 1.0)
    along = spread @ direction
    terms = [along - total_sigma * balancing, np.linalg.norm(spread - np.outer(along, direction), axis=1)]
    if rule.is_two_sided:
        _two_sided(model, "line", grid.line_names, flow, terms, rating, rule, np.isfinite(rating))
    else:
        model.limit("line", grid.line_names, cp.abs(flow) + cp.multiply(rule.factor, _norms(terms)), rating)


def _two_sided(
    model: DcModel,
    kind: str,
    places: Names,
    offset: cp.Expression,
    sigma_terms: list[cp.Expression],
    half_width: Array,
    rule: ElementRules,
    where: Mask,
) -> None:
    """Theorem 2: y² + σ² ≤ ε·(T − π)² and |b| ≤ y + π, with y, π ≥ 0, for the offset b and the half width T."""
    rows = np.flatnonzero(where)
    y, pi = cp.Variable(len(rows), nonneg=True), cp.Variable(len(rows), nonneg=True)
    model.constraints.append(cp.abs(offset[rows]) <= y + pi)
    reach = cp.multiply(np.hypot(1, rule.factor[rows]), _norms([y, *(term[rows] for term in sigma_terms)]))
    model.limit(kind, places[rows], pi + reach, half_width[rows])


def _norms(terms: list[cp.Expression]) -> cp.Expression:
    return cp.norm(cp.vstack(terms), axis=0)


def _margin(rule: ElementRules, value: Array, bias: Array, sigma: Array, low: Array, high: Array) -> Array:
    """How far the value at the forecast is kept from its nearer limit."""
    outwards = np.where(high - (value + bias) < value + bias - low, bias, -bias)
    return rule.margin(sigma, high - low) + outwards


def _notes(grid: Grid) -> list[str]:
    costs, count = grid.operating.costs, len(grid.operating.p_min)
    if (costs.piece_output < count).any() or costs.polynomial[:count, 3:].any():
        return ["Piecewise-linear costs and terms above the square are taken at the mean output."]
    return []
