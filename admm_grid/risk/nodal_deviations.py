"""An unbalanced network's linear response to the errors, and its exact variances: one pass up and one down.

Errors are columns, each of which an independent standard variable multiplies. All the errors below a link reach the
rest of the feeder through a few currents, so a few combinations of them stand for all. The same holds from above.
"""

from collections.abc import Sequence

import numpy as np

from admm_grid.arrays import Array, Complex, Index, Names
from admm_grid.network.phases import PhaseArea
from admm_grid.powerflow.loads import leg_power
from admm_grid.powerflow.matrices import AreaMatrices
from admm_grid.powerflow.metering import factors, limited_voltage, readings
from admm_grid.powerflow.nodal import NodalFlow
from admm_grid.powerflow.sensitivity import voltage_sensitivities
from admm_grid.risk.settings import UncertaintySettings
from agents.arrays import spans


class AreaResponse:
    """Real matrices from one area's inputs to what it measures and sends. Real parts come before imaginary ones.

    The inputs are each inverter's q, each one's p, each uncertain load's error as a share, the children's Norton
    currents, and last the voltages at the inlets.
    """

    def __init__(self, flow: NodalFlow, agent: int, from_children: list[Array], has_load_errors: bool) -> None:
        """Each child tells how the currents that it draws move with its inlets' voltages: its `admittance`."""
        hosted, matrices = flow.hosted, flow.network.matrices[agent]
        area, now = hosted.areas[agent], flow.voltage[hosted.nodes[agent], 0]
        self._switches, self._positions = area.gear.switches, flow.positions[hosted.spans["switch"][agent], :1]
        factor = factors(self._switches, area.gear.ties, self._positions[:, 0])
        by_load = _load_currents(area, matrices, now) if has_load_errors else np.zeros((len(now), 0), dtype=complex)
        voltage = voltage_sensitivities(
            area, matrices, factor, now, flow.injection[hosted.inverter_spans[agent], 0], by_load
        )

        sizes = [2 * len(area.inverters.bus) + by_load.shape[1], *map(len, from_children), 2 * area.inlets]
        self.own, *self.children, self.inlets = spans(sizes)
        if from_children:
            voltage = self._with_children(voltage, area.outlets, from_children)
        tied = matrices.tied(factor, np.column_stack([voltage, now]))
        inflow = _stacked(matrices.folded(factor)[len(area.feeder.name) :] @ tied[:, :-1])
        self.norton, self.admittance = inflow[:, : self.inlets.start], inflow[:, self.inlets]
        self.outlets = [_stacked(voltage[outlet]) for outlet in area.outlets]
        self.u: Array = (
            2 * (limited_voltage(area.feeder, now[:, None]).conj() * limited_voltage(area.feeder, voltage)).real
        )
        self._meters = [meter @ tied for meter in area.gear.meters] if self._switches else []

    def _with_children(self, voltage: Complex, outlets: Sequence[Index], admittances: list[Array]) -> Complex:
        """The same map, from the children's Norton currents in place of all that they draw."""
        drawn = slice(self.own.stop, self.inlets.start)
        real, imaginary = np.split(voltage[:, drawn], 2, axis=1)
        links = spans(list(map(len, outlets)))
        voltage[:, drawn] = by_current = np.hstack([part[:, link] for link in links for part in (real, imaginary)])
        answered = np.vstack(
            [own @ _stacked(voltage[outlet]) for own, outlet in zip(admittances, outlets, strict=True)]
        )
        return voltage + by_current @ np.linalg.solve(np.eye(len(answered)) - answered[:, drawn], answered)

    def readings(self, inputs: Array) -> Array:
        """How those of the switches change."""
        if not self._switches:
            return inputs[:0]
        before = [meter[:, -1:] for meter in self._meters]
        after = [meter[:, -1:] + meter[:, :-1] @ inputs for meter in self._meters]
        return readings(self._switches, self._positions, *after) - readings(self._switches, self._positions, *before)


class NodalResponse:
    """A `LinearResponse` from the Jacobian at the first sample of a solved flow."""

    def __init__(self, flow: NodalFlow, errors: UncertaintySettings) -> None:
        self._hosted = hosted = flow.hosted
        self._has_load_errors = errors.load_sigma > 0
        self._areas: dict[int, AreaResponse] = {}

        def reduce(agent: int, from_children: list[Array]) -> Array:
            self._areas[agent] = AreaResponse(flow, agent, from_children, self._has_load_errors)
            return self._areas[agent].admittance

        hosted.tree.up("admittance", reduce)
        variance = self._independent(errors)
        if errors.pv_correlation or errors.load_correlation:
            pv = np.outer(errors.pv_sigma * hosted.inverters.forecast, [np.sqrt(errors.pv_correlation), 0.0])
            load = np.outer(errors.load_sigma * hosted.loads.power, [0.0, np.sqrt(errors.load_correlation)])
            variance += np.square(self(pv, load)[0]).sum(axis=1)
        self.sigma: Array = np.sqrt(variance)

    def __call__(self, injection: Array | Complex, load: Complex | None) -> tuple[Array, Array]:
        hosted, samples, precision = self._hosted, injection.shape[1], injection.real.dtype
        u = np.empty((len(hosted.feeder.name), samples), precision)
        inputs: dict[int, Array] = {}
        measured: dict[int, Array] = {}

        def up(agent: int, from_children: list[Array]) -> Array:
            area, own = self._areas[agent], injection[hosted.inverter_spans[agent]]
            known = [own.imag, own.real, *self._load_shares(agent, load), *from_children]
            inputs[agent] = np.empty((area.inlets.stop, samples), precision)
            np.concatenate(known, out=inputs[agent][: area.inlets.start])
            return area.norton.astype(precision) @ inputs[agent][: area.inlets.start]

        def down(agent: int, from_parent: Array) -> list[Array]:
            area, own = self._areas[agent], inputs.pop(agent)
            own[area.inlets] = from_parent
            np.matmul(area.u.astype(precision), own, out=u[hosted.bus_spans[agent]])
            measured[agent] = area.readings(own)
            return [outlet.astype(precision) @ own for outlet in area.outlets]

        hosted.tree.up("current", up)
        hosted.tree.down("voltage", down, np.zeros((0, samples)))
        return u, np.vstack([measured[agent] for agent in hosted.areas])

    def _load_shares(self, agent: int, load: Complex | None) -> list[Array]:
        if load is None or not self._has_load_errors:
            return []
        own = self._hosted.spans["load"][agent]
        power = self._hosted.loads.power[own, None]
        return [(load[own] / np.where(power == 0, 1.0, power)).real]

    def _independent(self, errors: UncertaintySettings) -> Array:
        hosted = self._hosted
        variance, held = np.zeros(len(hosted.feeder.name)), {}
        pv_sigma = errors.pv_sigma * np.sqrt(1 - errors.pv_correlation)
        load_sigma = errors.load_sigma * np.sqrt(1 - errors.load_correlation)

        def by_error(agent: int, rows: Array, nortons: list[Array]) -> list[Array]:
            """The rows' answers to the area's own errors, and to those below each child."""
            area, response = hosted.areas[agent], self._areas[agent]
            units = len(area.inverters.bus)
            own = [_by_place(rows[:, units : 2 * units] * pv_sigma * area.inverters.forecast, area.inverters.name)]
            if self._has_load_errors:
                own.append(_by_place(rows[:, 2 * units : response.own.stop] * load_sigma, area.loads.name))
            below = [rows[:, child] @ norton for child, norton in zip(response.children, nortons, strict=True)]
            return [np.hstack(own), *below]

        def up(agent: int, from_children: list[Array]) -> Array:
            columns = by_error(agent, self._areas[agent].norton, from_children)
            norton, basis = _condensed(np.hstack(columns))
            held[agent] = from_children, basis, spans([part.shape[1] for part in columns])[1:]
            return norton

        def down(agent: int, from_parent: tuple[Array, Array]) -> list[tuple[Array, Array]]:
            """A message has the inlets' voltages: as the subtree's own errors move them, and as all others do."""
            response, (nortons, basis, parts) = self._areas[agent], held.pop(agent)
            by_own, by_others = from_parent

            def answer(rows: Array) -> Array:
                by_inlet = rows[:, response.inlets]
                own = np.hstack(by_error(agent, rows, nortons)) + by_inlet @ by_own @ basis.T
                return np.hstack([own, by_inlet @ by_others])

            variance[hosted.bus_spans[agent]] = np.square(answer(response.u)).sum(axis=1)
            return [
                (voltage[:, part], _condensed(np.delete(voltage, part, axis=1))[0])
                for voltage, part in zip(map(answer, response.outlets), parts, strict=True)
            ]

        hosted.tree.up("variance", up)
        hosted.tree.down("variance", down, (np.zeros((0, 0)), np.zeros((0, 0))))
        return variance


def _load_currents(area: PhaseArea, matrices: AreaMatrices, voltage: Complex) -> Complex:
    """Into the nodes, with a column for each load."""
    legs, across = area.load_legs, (matrices.at_loads @ voltage)[:, None]
    drawn = leg_power(
        legs, (legs.share * area.loads.power[legs.load])[:, None], np.abs(across) / legs.rated_voltage[:, None]
    )
    return -matrices.at_loads.T @ ((drawn / across).conj() * (legs.load[:, None] == np.arange(len(area.loads.name))))


def _stacked(phasors: Complex) -> Array:
    return np.vstack([phasors.real, phasors.imag])


def _by_place(columns: Array, names: Names) -> Array:
    """Devices that share a place share its error, so their columns add up."""
    places, place = np.unique(names.astype(str), return_inverse=True)
    summed = np.zeros((len(places), len(columns)))
    np.add.at(summed, place, columns.T)
    return summed.T


def _condensed(rows: Array) -> tuple[Array, Array]:
    """The same random rows from at most as many variables as there are rows, and what makes those of these."""
    basis = np.linalg.qr(rows.T)[0]
    return rows @ basis, basis
