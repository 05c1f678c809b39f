"""Exact standard deviations in the factorized admittance matrix, in one pass up and one down.

Errors are columns, each of which an independent standard variable multiplies. All the errors below a link reach the
rest of the feeder through a few currents, so a few combinations of them stand for all. The same holds from above.
"""

import numpy as np
from scipy import sparse

from admm_grid.arrays import Array, Complex, Names, placement
from admm_grid.network.circuit import Legs
from admm_grid.powerflow.metering import limited_voltage, readings, tying
from admm_grid.powerflow.nodal import NodalNetwork
from admm_grid.risk.settings import UncertaintySettings
from agents.arrays import spans


class NodalResponse:
    """A `LinearResponse`: each error is a current, at the voltages from which all flows start."""

    def __init__(self, network: NodalNetwork, errors: UncertaintySettings) -> None:
        self._network, hosted = network, network.hosted
        self._now = limited_voltage(hosted.feeder, network.start).conj()
        self._meters = [meter @ tying(hosted.ties, network.factors, hosted.size) for meter in hosted.switch_meters]
        self._by_pv = self._currents(network.at_inverters, hosted.inverter_legs, len(hosted.inverters.bus))
        self._by_load = -self._currents(network.at_loads, hosted.load_legs, len(hosted.loads.name))
        pv, load = errors.pv_sigma * hosted.inverters.forecast, errors.load_sigma * hosted.loads.power.conj()
        own = sparse.hstack(
            [
                self._by_pv @ _same_place(hosted.inverters.name, pv * np.sqrt(1 - errors.pv_correlation)),
                self._by_load @ _same_place(hosted.loads.name, load * np.sqrt(1 - errors.load_correlation)),
            ],
            format="csr",
        )
        variance = self._independent(own)
        if errors.pv_correlation or errors.load_correlation:
            common = np.sqrt([errors.pv_correlation, errors.load_correlation])
            variance += (self(np.outer(pv, common * [1, 0]), np.outer(load.conj(), common * [0, 1]))[0] ** 2).sum(
                axis=1
            )
        self.sigma: Array = np.sqrt(variance)

    def __call__(self, pv: Array, load: Complex) -> tuple[Array, Array]:
        network, hosted = self._network, self._network.hosted
        moved = network.solve(self._by_pv @ pv + self._by_load @ load.conj())
        now = [meter @ network.start for meter in self._meters]
        after = [own + meter @ moved for own, meter in zip(now, self._meters, strict=True)]
        before, later = (readings(hosted.switches, network.positions[:, None], *metered) for metered in (now, after))
        return 2 * (self._now * limited_voltage(hosted.feeder, moved)).real, later - before

    def _currents(self, across: sparse.csr_array, legs: Legs, count: int) -> sparse.csr_array:
        """Into the nodes, for the conjugate of each device's power."""
        per_leg = sparse.diags_array(legs.share / (across @ self._network.start[:, 0]).conj())
        return across.T @ per_leg @ placement(legs.load, count).T

    def _independent(self, currents: sparse.csr_array) -> Array:
        network, hosted = self._network, self._network.hosted
        variance, held = np.zeros(len(hosted.feeder.name)), {}

        def up(agent: int, from_children: list[Complex]) -> Complex:
            area, own = hosted.areas[agent], currents[hosted.bus_spans[agent]]
            columns = [own[:, np.unique(own.indices)].toarray()]
            for outlet, norton in zip(area.outlets, from_children, strict=True):
                columns.append(placement(outlet, own.shape[0]) @ norton)
            voltage = network.reduced[agent].factor.solve(np.hstack(columns))
            norton, basis = _condensed(-(network.reduced[agent].inlet_rows @ voltage))
            held[agent] = voltage, basis, spans([part.shape[1] for part in columns])[1:]
            return norton

        def down(agent: int, from_parent: tuple[Complex, Complex]) -> list[tuple[Complex, Complex]]:
            """A message has the inlets' voltages: as the subtree's own errors move them, and as all others do."""
            area, rows, (voltage, basis, parts) = hosted.areas[agent], hosted.bus_spans[agent], held.pop(agent)
            if agent:
                transfer, (by_own, by_others) = network.reduced[agent].transfer, from_parent
                voltage = np.hstack([voltage - transfer @ by_own @ basis.T, -transfer @ by_others])
            variance[rows] = (4 * (self._now[rows] * limited_voltage(area.feeder, voltage)).real ** 2).sum(axis=1)
            return [
                (voltage[outlet, part], _condensed(np.delete(voltage[outlet], part, axis=1))[0])
                for outlet, part in zip(area.outlets, parts, strict=True)
            ]

        hosted.tree.up("variance", up)
        hosted.tree.down("variance", down)
        return variance


def _same_place(names: Names, sigma: Array | Complex) -> sparse.csr_array:
    """A column for each uncertain place: inverters that share one share its error."""
    uncertain = np.flatnonzero(sigma)
    places, column = np.unique(names[uncertain].astype(str), return_inverse=True)
    return sparse.csr_array((sigma[uncertain], (uncertain, column)), shape=(len(names), len(places)))


def _condensed(phasors: Complex) -> tuple[Complex, Array]:
    """The same random phasors from at most twice as many variables as there are rows, and what makes those of these."""
    basis = np.linalg.qr(np.vstack([phasors.real, phasors.imag]).T)[0]
    return phasors @ basis, basis
