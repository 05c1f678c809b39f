"""The AC power flow of an unbalanced feeder: current injections on one sparse factorization, batched over samples."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from admm_grid.arrays import Array, Complex, Index, Mask
from admm_grid.errors import ConvergenceError
from admm_grid.network.circuit import GROUND, Law, Legs
from admm_grid.network.hosted import PhaseAreas
from admm_grid.network.phases import AdmittanceEntries, PhaseArea
from admm_grid.powerflow.factor import BatchFactor
from admm_grid.powerflow.flow import Terminals, largest_move, settle
from admm_grid.powerflow.loads import leg_power
from admm_grid.powerflow.unbalance import sequence_matrices

# A node below this share of its base voltage is a neutral, which has no direction of its own.
LIVE = 0.3
# This share of a load's nominal admittance goes into the matrix. The less, the faster a load of constant power settles;
# but a node that only loads tie to ground needs over a half.
IN_MATRIX = 0.6
# Every flow starts from the forecast's, solved this closely.
CLOSE_START = 1e-4


def incidence(legs: Legs, nodes: int) -> sparse.csr_array:
    """The matrix that turns node voltages into the voltage across each leg."""
    rows, ended = np.arange(len(legs.start)), legs.end != GROUND
    places = np.r_[rows, rows[ended]], np.r_[legs.start, legs.end[ended]]
    return sparse.csr_array((np.r_[np.ones(len(rows)), -np.ones(ended.sum())], places), shape=(len(rows), nodes))


def admittance(entries: AdmittanceEntries, nodes: int, among: Mask | slice = slice(None)) -> sparse.csr_array:
    return sparse.csr_array((entries.admittance[among], (entries.row[among], entries.column[among])), (nodes, nodes))


@dataclass(frozen=True)
class _Reduced:
    """An area with its subtree folded in. Its voltages are factor⁻¹·currents − transfer·(the inlets' voltages)."""

    factor: BatchFactor
    transfer: Complex
    inlet_rows: sparse.csr_array


class NodalNetwork:
    """Gaussian elimination from the leaves up: each area tells its parent the Norton equivalent of all below it."""

    def __init__(self, hosted: PhaseAreas) -> None:
        self.hosted, size = hosted, hosted.size
        self.reduced: dict[int, _Reduced] = {}
        self.at_loads, self.at_inverters = incidence(hosted.load_legs, size), incidence(hosted.inverter_legs, size)
        legs = hosted.load_legs
        drawn = np.where(legs.law == Law.IMPEDANCE, 1.0, IN_MATRIX) * legs.share * hosted.loads.power[legs.load]
        self.in_matrix = np.where(drawn.real > 0, drawn.conj() / legs.rated_voltage**2, 0.0)
        hosted.tree.up("admittance", self._reduce)
        self.at_legs = sparse.vstack([self.at_loads, self.at_inverters], format="csr")
        self.into_nodes = self.at_legs.T.tocsr()
        self.lossy = admittance(hosted.entries, size, hosted.entries.is_lossy)
        self.source_current = np.r_[hosted.feeder.source_current, np.zeros(size - len(hosted.feeder.name))][:, None]
        self.sources = np.flatnonzero(self.source_current)
        self.start = flat = self.solve(self.source_current.copy())
        self.positive, self.negative = sequence_matrices(hosted.feeder, flat[:, 0])

        units, legs = len(hosted.inverters.bus), hosted.inverter_legs
        direction = np.where(np.abs(flat) > LIVE, np.exp(1j * np.angle(flat)), 0.0)[:, 0]
        places = legs.load, np.arange(len(legs.load))
        weights = legs.share / np.maximum(np.abs(self.at_inverters @ direction), LIVE)
        self.mean_voltage = sparse.csr_array((weights, places), shape=(units, len(legs.load)))
        touched = sparse.csr_array((legs.share, places), shape=(units, len(legs.load))) @ abs(self.at_inverters)
        self.terminal_nodes = np.unique(touched.indices)
        self.over_terminals = (touched[:, self.terminal_nodes] > 0).astype(float)
        self.feeding = admittance(hosted.entries, size, hosted.entries.is_feeding)
        self.feeding_terminals = self.feeding[self.terminal_nodes]

        forecast = self(hosted.loads.power[:, None])
        if not settle(forecast, hosted.inverters.forecast[:, None].astype(complex), tolerance=CLOSE_START).any():
            self.start = forecast.voltage

    def __call__(self, load: Complex) -> "NodalFlow":
        return NodalFlow(self, load)

    def solve(self, current: Complex) -> Complex:
        """The voltages that these injected currents give, in their place: one pass up and one down."""
        hosted = self.hosted

        def up(agent: int, from_children: list[Complex]) -> Complex:
            own, reduced = current[hosted.bus_spans[agent]], self.reduced[agent]
            for outlet, norton in zip(hosted.areas[agent].outlets, from_children, strict=True):
                own[outlet] += norton
            reduced.factor.solve(own)
            return -(reduced.inlet_rows @ own)

        def down(agent: int, inlet: Complex) -> list[Complex]:
            own = current[hosted.bus_spans[agent]]
            if agent:
                current[hosted.nodes[agent][len(own) :]] = inlet
                own -= self.reduced[agent].transfer @ inlet
            return [own[outlet] for outlet in hosted.areas[agent].outlets]

        hosted.tree.up("current", up)
        hosted.tree.down("voltage", down)
        return current

    def _reduce(self, agent: int, from_children: list[Complex]) -> Complex:
        area: PhaseArea = self.hosted.areas[agent]
        own, size = len(area.feeder.name), len(area.feeder.name) + area.inlets
        across = incidence(area.load_legs, size)
        matrix = admittance(area.entries, size)
        matrix += across.T @ sparse.diags_array(self.in_matrix[self.hosted.leg_spans[agent]]) @ across
        for outlet, norton in zip(area.outlets, from_children, strict=True):
            matrix += _spread(norton, outlet, size)
        try:
            factor = BatchFactor(matrix[:own, :own].tocsc())
        except RuntimeError:
            raise ConvergenceError(
                f"The admittance matrix is singular at or below bus {area.feeder.bus[0]}: a part has no path to ground."
            ) from None
        reduced = _Reduced(factor, factor.solve(matrix[:own, own:].toarray().astype(complex)), matrix[own:, :own])
        self.reduced[agent] = reduced
        return matrix[own:, own:].toarray() - reduced.inlet_rows @ reduced.transfer


def _spread(block: Complex, nodes: Index, size: int) -> sparse.csr_array:
    return sparse.csr_array((block.ravel(), (np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes)))), (size, size))


class NodalFlow:
    """A `Flow` whose step finds the currents that loads and inverters draw, and the voltages that those give."""

    # Switches of a micro-ohm and windings that float leave rounding errors close to this.
    tolerance = 1e-8

    def __init__(self, network: NodalNetwork, load: Complex) -> None:
        self.world, self._network, self._hosted = network.hosted.tree.world, network, network.hosted
        self._nominal = self._hosted.load_legs.share[:, None] * load[self._hosted.load_legs.load]
        self.voltage: Complex = np.broadcast_to(network.start, (len(network.start), load.shape[1]))
        """At the hosted nodes, and then at the areas' inlets."""
        self._across: Complex = (network.at_legs @ network.start).repeat(load.shape[1], axis=1)

    def step(self, injection: Complex) -> Array:
        network, legs, units = self._network, self._hosted.load_legs, self._hosted.inverter_legs
        across, at_units = np.split(self._across, [len(legs.load)])
        square = across.real**2 + across.imag**2
        self._drawn = leg_power(legs, self._nominal, np.sqrt(square) / legs.rated_voltage[:, None])
        np.conjugate(self._drawn, out=self._drawn)
        self._drawn *= across * (1 / square)
        self._given = (units.share[:, None] * injection[units.load] / at_units).conj()
        current = network.into_nodes @ np.vstack([network.in_matrix[:, None] * across - self._drawn, self._given])
        current[network.sources] += network.source_current[network.sources]
        self._drawn_at, self.voltage = self.voltage, network.solve(current)
        assumed, self._across = self._across, network.at_legs @ self.voltage
        return largest_move(self._across, assumed)

    def terminals(self) -> Terminals:
        """Each inverter sees its own phases only."""
        network, nodes = self._network, self._network.terminal_nodes

        def power(current: Complex) -> Complex:
            return network.over_terminals @ (self._drawn_at[nodes] * current.conj())

        outflow = power((network.at_inverters.T @ self._given)[nodes] - network.feeding_terminals @ self.voltage)
        voltage = network.mean_voltage @ np.abs(network.at_inverters @ self.voltage)
        return Terminals(voltage, power((network.at_loads.T @ self._drawn)[nodes]), outflow)

    def inflow(self) -> Complex:
        """The power that each node takes from the bus above it."""
        return -self.voltage * (self._network.feeding @ self.voltage).conj()

    def squared_voltage(self) -> Array:
        own = self.voltage[: len(self._hosted.feeder.name)]
        return own.real**2 + own.imag**2

    def line_flow(self) -> Complex:
        return self.voltage[:0]

    def losses(self) -> Array:
        return (self.voltage.conj() * (self._network.lossy @ self.voltage)).real.sum(axis=0)

    def unbalance(self) -> Array:
        return np.abs((self._network.negative @ self.voltage) / (self._network.positive @ self.voltage))
