"""The limits that a study keeps, and those that it does not, in the words of every summary."""

import numpy as np

from admm_grid.arrays import Array
from admm_grid.study.study import Study
from admm_grid.wording import listed


def limits_in_force(study: Study, widened: int = 0) -> str:
    """A line for the voltage and line limits, and one for each exception. A plan may have `widened` so many."""
    if study.settings.transmission:
        return _of_grid(study)
    feeder, nouns = study.per_unit.feeder, study.network.terms.nouns
    voltages = _voltages(feeder.v_min[feeder.is_limited], feeder.v_max[feeder.is_limited])
    lines = [f"{voltages}; {_line_limits(study, is_kept=len(study.per_unit.area.lines.name) > 0)}"]
    if exempt := study.settings.network.exempt:
        is_nodes = all("." in str(place) for place in exempt)
        lines.append(f"exempt: {listed(exempt, *nouns) if is_nodes else listed(exempt)}")
    if feeder.is_dead.any():
        lines.append(f"exempt, as they feed nothing: {listed(feeder.name[feeder.is_dead], *nouns)}")
    if own := study.settings.solver.limits:
        lines.append(listed(own, "your limit", "your limits"))
    if widened:
        lines.append(f"widened, as no plan meets them all: {widened:,} of these limits")
    elif study.settings.network.unreachable == "relax":
        lines.append("any that no plan can meet are widened")
    return "\n".join(lines)


def _of_grid(study: Study) -> str:
    network, settings = study.problem.grid.network, study.problem.settings
    buses = network.buses
    voltages = "no voltages in the DC model" if settings.model == "dc" else _voltages(buses.v_min, buses.v_max)
    is_kept = bool(np.isfinite(network.branches.rating).any())
    scaled = f", at {settings.rating_scale:g} times the ratings" if is_kept and settings.rating_scale != 1 else ""
    return f"{voltages}; {_line_limits(study, is_kept)}{scaled}"


def _voltages(v_min: Array, v_max: Array) -> str:
    if not len(v_min):
        return "no voltage limits"
    low, high = (" to ".join(dict.fromkeys(f"{v:g}" for v in (side.min(), side.max()))) for side in (v_min, v_max))
    if " " in low + high:
        return f"v_min {low} pu and v_max {high} pu, by bus"
    return f"{low} to {high} pu"


def _line_limits(study: Study, is_kept: bool) -> str:
    if is_kept:
        return "line limits on"
    network = study.network
    return f"line limits off ({network.line_key} = false)" if network.has_ratings else "no line has a rating"
