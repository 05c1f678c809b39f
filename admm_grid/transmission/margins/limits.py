"""Margins, and the limits that they leave."""

from dataclasses import dataclass, replace

import numpy as np

from admm_grid.arrays import Array
from admm_grid.transmission.grid import Grid, NoPlanError
from admm_grid.wording import listed


@dataclass(frozen=True)
class Margins:
    """How far the forecast's operating point stays from each limit. Lines have a row for each end."""

    p: Array
    q: Array
    v: Array
    line: Array
    """Off the rating."""
    line_p: Array
    """With `line_q`, added to |P| and |Q| in the SOC model."""
    line_q: Array
    curve: Array
    """Of q from the capability curves, with a row for the floors and one for the ceilings."""

    @classmethod
    def none(cls, grid: Grid) -> "Margins":
        network = grid.network
        units, ends = len(network.generators.bus), (2, len(network.branches.start))
        shapes = (units,), (units,), (len(network.buses.name),), ends, ends, ends, (2, units)
        return cls(*map(np.zeros, shapes))

    def __add__(self, other: "Margins") -> "Margins":
        return Margins(*(own + vars(other)[name] for name, own in vars(self).items()))

    def distance(self, other: "Margins") -> float:
        return max(float(np.abs(own - vars(other)[name]).max(initial=0.0)) for name, own in vars(self).items())


def tightened(grid: Grid, margins: Margins) -> Grid:
    """The grid with its generators' and buses' limits moved in. Raises `NoPlanError` where no range is left."""
    network, limits, buses = grid.network, grid.operating, grid.network.buses
    names, branches = np.array(buses.name, dtype=object), network.branches

    def narrowed(low: Array, high: Array, margin: Array, what: str, places: Array) -> tuple[Array, Array]:
        if (crossed := low + margin > high - margin).any():
            where = listed(dict.fromkeys(places[crossed]))
            raise NoPlanError("infeasible", f"The margins for the forecast errors leave no range of {what} at {where}.")
        return low + margin, high - margin

    p_min, p_max = narrowed(limits.p_min, limits.p_max, margins.p, "active power", names[network.generators.bus])
    q_min, q_max = narrowed(limits.q_min, limits.q_max, margins.q, "reactive power", names[network.generators.bus])
    v_min, v_max = narrowed(buses.v_min, buses.v_max, margins.v, "voltage", names)
    if (full := (margins.line + np.hypot(margins.line_p, margins.line_q) > branches.rating).any(axis=0)).any():
        where = listed(grid.line_names[full], "line", "lines")
        raise NoPlanError("infeasible", f"The margins for the forecast errors take the whole rating of {where}.")
    curve = replace(grid.capability, offset=grid.capability.offset + np.array([[1], [-1]]) * margins.curve)
    return replace(
        grid,
        network=replace(network, buses=replace(buses, v_min=v_min, v_max=v_max)),
        operating=replace(limits, p_min=p_min, p_max=p_max, q_min=q_min, q_max=q_max, capability=curve),
    )


def no_dispatch(margins: Margins) -> str:
    has_margins = any(margin.any() for margin in vars(margins).values())
    kept = ", less their margins for the forecast errors" if has_margins else ""
    return f"No dispatch meets the load within the limits of the generators, voltages and lines{kept}."
