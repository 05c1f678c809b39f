"""One area at one operating point, as the user's own objective or limit is shown it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from admm_grid.arrays import Array, Complex, Index, placement
from admm_grid.network.hosted import PhaseAreas
from admm_grid.network.model import BusName
from admm_grid.network.phases import PhaseArea
from admm_grid.powerflow.nodal import NodalFlow
from agents.arrays import spans

# Per unit, about how far a plan moves a voltage, a flow and the losses; and as a share of its rating, an inverter.
USUAL_VOLTAGE, USUAL_FLOW, USUAL_LOSSES, USUAL_OUTPUT = 0.03, 0.1, 0.03, 0.3


@dataclass(frozen=True)
class AreaView:
    """One agent's area at one operating point, in engineering units."""

    buses: list[BusName]
    """On an OpenDSS feeder, each phase of each bus, as in `611.3`. The next three have a value for each."""
    v_pu: Array
    p_kw: Array
    """With `q_kvar`, what arrives from the next bus towards the source. It is 0 at a source."""
    q_kvar: Array
    inverters: list[BusName]
    """Their places. The next three have a value for each."""
    inverter_p_kw: Array
    inverter_q_kvar: Array
    rating_kva: Array
    losses_kw: float
    """Of the lines and transformers that feed its buses."""


class AreaLayout:
    """An area's *state* is a column of all that its view shows, per unit: v, P, Q, p, q and the losses."""

    def __init__(self, among: Any, nodes: Index, units: Index, base_kw: float, position: int = 0) -> None:
        """The area has these `nodes` and `units` of an area or of hosted areas, and is the agent's at `position`."""
        self.nodes, self.units, self.position = nodes[among.feeder.is_live[nodes]], units, position
        self.head = among.feeder.bus[nodes[0]]
        self._buses, self._inverters = among.feeder.name[self.nodes].tolist(), among.inverters.name[units].tolist()
        self._rating, self._output = among.inverters.rating[units], among.inverters.output[units]
        self._parts = spans([len(self.nodes)] * 3 + [len(units)] * 2)
        self._units = np.r_[np.ones(len(self.nodes)), np.full(2 * len(self.nodes) + 2 * len(units) + 1, base_kw)]

    def state(self, v: Array, inflow: Complex, injection: Complex, losses: Array) -> Array:
        inflow, injection = inflow[self.nodes], injection[self.units]
        return np.vstack([v[self.nodes], inflow.real, inflow.imag, injection.real, injection.imag, losses])

    def view(self, state: Array) -> AreaView:
        values = state * self._units
        v, p, q, inverter_p, inverter_q = (values[part] for part in self._parts)
        rating = self._units[-1] * self._rating
        return AreaView(self._buses[:], v, p, q, self._inverters[:], inverter_p, inverter_q, rating, float(values[-1]))

    def usual(self) -> tuple[Array, Array]:
        """A made-up state, which takes no power flow; and a column with a usual move of each kind of quantity."""
        nodes, output = np.ones(len(self.nodes)), USUAL_OUTPUT * self._rating
        sizes = [USUAL_VOLTAGE * nodes, USUAL_FLOW * nodes, USUAL_FLOW * nodes, output, output, [USUAL_LOSSES]]
        kind = np.repeat(np.arange(len(sizes)), list(map(len, sizes)))
        moves = np.concatenate(sizes)[:, None] * (kind[:, None] == np.arange(len(sizes)))
        flows = np.full(2 * len(nodes), 2 * USUAL_FLOW)
        return np.r_[nodes, flows, self._output, 0 * output, 2 * USUAL_LOSSES], moves


class Viewpoints:
    """The agents' areas within any hosted ones. A function need not add up, so the whole feeder is cut the same way."""

    def __init__(self, area_of_node: Index, base_kw: float) -> None:
        """Nodes go by their `number`."""
        self._area_of_node, self._base_kw = area_of_node, base_kw
        self._last: tuple[PhaseAreas, list[AreaLayout]] | None = None

    def layout_of(self, area: PhaseArea) -> AreaLayout:
        return AreaLayout(area, np.arange(len(area.feeder.name)), np.arange(len(area.inverters.bus)), self._base_kw)

    def numbers(self, hosted: PhaseAreas) -> tuple[Index, Index]:
        """Those of the areas, and each node's place among them."""
        return np.unique(self._area_of_node[hosted.feeder.number], return_inverse=True)

    def layouts(self, hosted: PhaseAreas) -> list[AreaLayout]:
        if not (self._last and self._last[0] is hosted):
            (numbers, area), layouts = self.numbers(hosted), []
            for place in range(len(numbers)):
                nodes, units = np.flatnonzero(area == place), np.flatnonzero(area[hosted.inverters.bus] == place)
                layouts.append(AreaLayout(hosted, nodes, units, self._base_kw, place if len(hosted.areas) > 1 else 0))
            self._last = hosted, layouts
        return self._last[1]

    def states(self, flow: NodalFlow) -> list[Array]:
        """Of each layout, with a column for each sample."""
        layouts, area = self.layouts(flow.hosted), self.numbers(flow.hosted)[1]
        with np.errstate(all="ignore"):
            losses = placement(area, len(layouts)) @ flow.losses_by_node()
            everywhere = np.sqrt(flow.squared_voltage()), flow.inflow(), flow.injection
        return [layout.state(*everywhere, own) for layout, own in zip(layouts, losses, strict=True)]
