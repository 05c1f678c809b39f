"""Checking a result's promise: fresh samples through the closed-loop AC network."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from admm_grid.arrays import Array, Index, Mask, Names
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.control.policies import Policy
from admm_grid.errors import InputError, check_count
from admm_grid.network.inverters import reactive_limit
from admm_grid.network.model import numbered
from admm_grid.results.result import Result
from admm_grid.results.validation import RateRow, SampleBlock, Validation
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.risk.monte_carlo import ViolationCounts, count_violations, feeder_tally, rate_interval
from admm_grid.risk.sampling import Purpose, SamplePlan, block_size
from admm_grid.runs.grid import stored_plan
from admm_grid.runs.switch_rows import planned_positions
from admm_grid.study.checking import check
from admm_grid.study.document import read_document
from admm_grid.study.limits_in_force import limits_in_force
from admm_grid.study.samples import planning_draw
from admm_grid.study.settings import StudySettings
from admm_grid.study.study import Study
from admm_grid.transmission.methods import response
from agents.world import current_world

USUAL_SAMPLES, MOST_SAMPLES = 40_000, 1_000_000_000

Elements: TypeAlias = dict[str, tuple[Names, Mask | slice]]
"""For each kind of limit, the names of the elements, and which of them have it."""
Check: TypeAlias = tuple[Callable[[int], ViolationCounts], Elements, float]
"""The tally of a block of samples, what it counts, and the power base."""


def validate(
    result: Result,
    samples: int | None = None,
    *,
    distribution: str | None = None,
    seed: int | None = None,
    in_sample: bool = False,
    policies: Mapping[str, Policy] | None = None,
    on_samples: Callable[[SampleBlock], None] | None = None,
) -> Validation:
    """Measure how often a result's set-points break each limit, on samples that the plan has not seen.

    A study with a measured table is checked on its held-out rows. `distribution` replaces what the plan assumed.
    `in_sample` takes the plan's own samples instead. On a feeder, `on_samples` gets the states, block by block.
    A result read from a folder needs its own `policies` again. Under an MPI launcher the ranks share the samples.
    The set-points of a run that did not converge are checked too, and the validation's `status` says so.
    """
    asked = samples, distribution, seed, in_sample, result.inverters, result.generators
    current_world().meet("validate", lambda: result.study.fingerprint(asked))
    check_has_set_points(result)
    study = replace(result.study, policies={**result.study.policies, **(policies or {})})
    if in_sample and (samples, distribution, seed) != (None, None, None):
        raise InputError("A check in sample takes the plan's own samples; give no number, distribution or seed.")
    draw = _own_draw(result) if in_sample else _fresh_draw(study, samples, distribution, seed)
    if not study.settings.transmission:
        count, elements, base_mva = _feeder_check(study, result, draw, on_samples)
    elif on_samples:
        raise InputError("on_samples is for feeder studies.")
    else:
        count, elements, base_mva = _grid_check(study, result, draw)
    tally = count_violations(count, draw, current_world())

    limits = _rate_rows(elements, tally, draw.count)
    low, high = rate_interval(tally.any_broken, draw.count)
    solved = draw.count - tally.failed
    return Validation(
        samples=draw.count,
        seed=draw.settings.seed,
        distribution=draw.settings.distribution if draw.rows is None else "measured",
        method=study.settings.risk.method,
        epsilon=study.settings.risk.epsilon,
        worst_rate=max(row.rate for row in limits),
        worst_voltage_rate=max((row.rate for row in limits if row.limit in ("v_min", "v_max")), default=0.0),
        joint_rate=tally.any_broken / draw.count,
        joint_low=float(low),
        joint_high=float(high),
        failed_samples=tally.failed,
        mean_losses_kw=1000 * base_mva * tally.losses / solved if solved else None,
        limits=limits,
        unsettled_samples=tally.unsettled,
        mean_total_vuf_percent=100 * tally.unbalance / solved if solved and result.vuf_squared is not None else None,
        in_sample=in_sample,
        mean_curtailed_kw=1000 * base_mva * tally.curtailed / solved
        if solved and not study.settings.transmission
        else None,
        switched_rate=tally.switched / draw.count if result.regulators or result.capacitors else None,
        limits_in_force=limits_in_force(study, len(result.widened)),
        notes=[*(study.measured.notes if study.measured else ()), *_unchecked(study)],
        objective=result.objective,
        status=result.status,
        mean_objective_value=tally.objective / solved if solved and _has_objective(study) else None,
    )


def check_has_set_points(result: Result) -> None:
    """A feeder's run has its last ones, however it ended. A grid's has none unless it converged."""
    is_finite = np.isfinite(np.array([row.reference_q_mvar for row in result.inverters], dtype=float)).all()
    if result.status != "converged" and (result.study.settings.transmission or not is_finite):
        raise InputError(f"The result has status '{result.status}', and no set-points to validate.")


def _has_objective(study: Study) -> bool:
    return not study.settings.transmission and study.objective.is_known


def _unchecked(study: Study) -> list[str]:
    return [
        f"{function} is not evaluated, as a result holds no code. Give it with --code file.py:{function.name}, or to "
        "load_result."
        for function in study.missing_functions
    ]


def _own_draw(result: Result) -> SamplePlan:
    study = result.study
    if study.settings.transmission:
        raise InputError("A check in sample is for feeder studies.")
    # A result that does not say how many it took is older than the smaller count for control loops.
    draw = planning_draw(study.settings, study.measured, len(study.per_unit.feeder.name), is_thrifty=False)
    draw = replace(draw, count=int(result.details.get("samples", draw.count)))
    if not draw.count:
        raise InputError("The plan was made without samples, so there are none to check it on.")
    return draw


def _fresh_draw(study: Study, samples: int | None, distribution: str | None, seed: int | None) -> SamplePlan:
    if samples is not None:
        check_count("samples", samples, 1, MOST_SAMPLES)
    document = read_document(study.settings.model_dump(exclude_none=True, include={"network", "uncertainty"}))
    for key, value in {"distribution": distribution, "seed": seed}.items():
        if value is not None:
            document.override(f"uncertainty.{key}", value)
    errors, rows = check(document, StudySettings).uncertainty, None
    count = int(samples or USUAL_SAMPLES)
    if study.measured and distribution is None:
        rows = study.measured.split(study.settings.uncertainty)[1][:samples]
        count = len(rows)
        if not count:
            raise InputError(
                "The study holds out no rows of its table; set uncertainty.held_out, or give a distribution."
            )
    buses = study.problem.grid.network.buses if study.settings.transmission else study.per_unit.feeder
    return SamplePlan(errors, Purpose.VALIDATION, count, block_size(len(buses.name), Purpose.VALIDATION), rows)


def _feeder_check(
    study: Study, result: Result, draw: SamplePlan, on_samples: Callable[[SampleBlock], None] | None
) -> Check:
    per_unit, feeder, units = study.per_unit, study.per_unit.feeder, study.per_unit.inverters
    loop, lines = _as_planned(study.closed_loop(), result), per_unit.area.lines
    columns = ("reference_q_mvar", "reference_flow_mw", "reference_flow_mvar", "p_limit_mw")
    q, active, reactive, cap = (
        np.array([[getattr(r, c) for r in result.inverters] for c in columns], float) / per_unit.base_mva
    )
    positions = planned_positions(per_unit.switches, result)
    set_points = SetPoints(q, active + 1j * reactive, cap=np.fmin(cap, np.inf), positions=positions)
    names = numbered(units.name)
    # Every rank meets a faulty policy here, while it can still be an ordinary error.
    nominal = loop.at_forecast(set_points)
    elements: Elements = {
        "v_min": (feeder.name, feeder.is_limited),
        "v_max": (feeder.name, feeder.is_limited),
        "line": (lines.name, slice(None)),
        "own": (loop.own_limits.names if loop.own_limits else names[:0], slice(None)),
        "q_min": (names, units.has_set_point),
        "q_max": (names, units.has_set_point),
        "rating": (names, slice(None)),
        "power_factor": (names, np.isfinite(units.most_q_per_p)),
        "storage": (names, units.droop_p > 0),
    }
    watch = (lambda block, state: on_samples(_sample_block(study, draw, block, state))) if on_samples else None
    objective = study.objective.value if _has_objective(study) else None
    return feeder_tally(loop, set_points, draw, nominal, watch, objective), elements, per_unit.base_mva


def _sample_block(study: Study, draw: SamplePlan, block: int, state: Equilibrium) -> SampleBlock:
    feeder, base, output = study.per_unit.feeder, study.per_unit.base_mva, state.response.injection
    clock, hours = study.measured.clock if study.measured else None, None
    if draw.rows is not None and clock is not None:
        hours = clock[draw.rows[draw.columns(block)]] % 86_400 / 3600
    with np.errstate(all="ignore"):
        v = (np.sqrt(state.flow.squared_voltage()) * np.abs(feeder.ratio)[:, None])[feeder.is_limited]
    capacity = reactive_limit(study.per_unit.inverters.rating[:, None], output.real)
    v, p, q, capacity = (
        np.where(state.failed, np.nan, rows) for rows in (v, base * output.real, base * output.imag, base * capacity)
    )
    return SampleBlock(feeder.name[feeder.is_limited].tolist(), v, p, q, capacity, hours)


def _as_planned(loop: ClosedLoop, result: Result) -> ClosedLoop:
    """With the limits as far as the plan widened them."""
    feeder, lines = loop.hosted.feeder, loop.hosted.lines
    widened = {(row.limit, row.bus): row.widened for row in result.widened}

    def column(kind: str, names: Names) -> Array:
        return np.array([widened.get((kind, name), np.nan) for name in names], dtype=float)

    u_min, u_max = ((column(kind, feeder.name) / np.abs(feeder.ratio)) ** 2 for kind in ("v_min", "v_max"))
    rating = np.fmax(loop.rating, loop.rating * column("line", lines.name))
    return replace(loop, u_min=np.fmin(loop.u_min, u_min), u_max=np.fmax(loop.u_max, u_max), rating=rating)


def _grid_check(study: Study, result: Result, draw: SamplePlan) -> Check:
    grid, network = study.problem.grid, study.problem.grid.network
    respond = response(grid, stored_plan(result), study.problem.settings.model)

    def count(block: int) -> ViolationCounts:
        loop = respond(grid.errors.sample(draw, block))
        counts = {kind: np.count_nonzero(mask, axis=1) for kind, mask in loop.broken.items()}
        anywhere = np.any([mask.any(axis=0) for mask in loop.broken.values()], axis=0)
        return ViolationCounts(
            counts, int(anywhere.sum()), int(loop.failed.sum()), 0, float(loop.losses[~loop.failed].sum())
        )

    buses = np.array(network.buses.name, dtype=object)
    elements: Elements = dict.fromkeys(("v_min", "v_max"), (buses, slice(None)))
    elements |= dict.fromkeys(("p_min", "p_max", "q_min", "q_max"), (grid.generator_names, slice(None)))
    return count, elements | {"line": (grid.line_names, np.isfinite(network.branches.rating))}, network.base_mva


def _rate_rows(elements: Elements, tally: ViolationCounts, samples: int) -> list[RateRow]:
    """A row for each limit that exists, broken or not."""
    rows = []
    for kind, (names, exists) in elements.items():
        if kind in tally.broken:
            count: Index = tally.broken[kind][exists]
            columns = (column.tolist() for column in (count / samples, *rate_interval(count, samples)))
            rows += [RateRow(kind, *row) for row in zip(names[exists], *columns, strict=True)]
    return rows
