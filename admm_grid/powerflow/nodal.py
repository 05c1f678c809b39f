"""The AC power flow of an unbalanced feeder: current injections on one sparse factorization, batched over samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from admm_grid.arrays import Array, Complex, Index, placement, take
from admm_grid.errors import ConvergenceError
from admm_grid.network.circuit import GROUND, Law
from admm_grid.network.hosted import PhaseAreas
from admm_grid.network.model import Lines
from admm_grid.network.phases import Meters, PhaseArea
from admm_grid.powerflow import metering
from admm_grid.powerflow.factor import BatchFactor
from admm_grid.powerflow.flow import Terminals, largest_moves, settle
from admm_grid.powerflow.loads import leg_power, without_steps
from admm_grid.powerflow.matrices import AreaMatrices, Matrix, admittance, assembled, dense, incidence, tying
from admm_grid.powerflow.metering import factors, limited_voltage
from admm_grid.powerflow.unbalance import sequence_matrices

# A node below this share of its base voltage is a neutral, which has no direction of its own.
LIVE = 0.3
# This share of a load's nominal admittance goes into the matrix. The less, the faster a load of constant power settles;
# but a node that only loads tie to ground needs over a half.
IN_MATRIX = 0.6
# Every flow starts from the forecast's, solved this closely.
CLOSE_START = 1e-4
# A sample with a voltage of this many pu has diverged, and is no start for another flow.
ABSURD = 5.0


@dataclass(frozen=True)
class _Reduced:
    """An area with its subtree folded in. Its voltages are factor⁻¹·currents − transfer·(the inlets' voltages)."""

    factor: BatchFactor
    transfer: Complex
    inlet_rows: Matrix


class NodalNetwork:
    """Gaussian elimination from the leaves up: each area tells its parent the Norton equivalent of all below it."""

    def __init__(self, hosted: PhaseAreas) -> None:
        self.hosted, size, terminals = hosted, hosted.size, hosted.size + len(hosted.ties.node)
        self.positions = np.array([switch.position for switch in hosted.switches], dtype=float)
        self.factors = factors(hosted.switches, hosted.ties, self.positions)
        """Of the ties, as they stand in the factorization."""
        self.reduced: dict[int, _Reduced] = {}
        self.matrices = {agent: AreaMatrices(area) for agent, area in hosted.areas.items()}
        self.at_loads, self.at_inverters = incidence(hosted.load_legs, size), incidence(hosted.inverter_legs, size)
        self.in_matrix = _in_matrix(hosted)
        hosted.tree.up("admittance", self._reduce)
        self.at_legs = sparse.vstack([self.at_loads, self.at_inverters], format="csr")
        self.into_nodes = self.at_legs.T.tocsr()
        self.into_nodes.resize(terminals, self.at_legs.shape[0])
        self.lossy = admittance(hosted.entries, terminals, hosted.entries.is_lossy)
        self.admittance = every = admittance(hosted.entries, terminals)
        self.tie_rows, self.at_ties = every[size:], placement(hosted.ties.node, size)
        from_ties = sparse.hstack([tying(hosted.ties, self.factors, size).T @ every[:, size:], self.at_ties], "csr")
        self.near_ties = np.flatnonzero(np.diff(from_ties.indptr))
        self.from_ties = from_ties[self.near_ties]
        """The currents at those nodes, from each tie's rise and then from the current beside it."""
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
        self.feeding = admittance(hosted.entries, terminals, hosted.entries.is_feeding)

        forecast = self(hosted.loads.power[:, None])
        forecast.legs = without_steps(hosted.load_legs)
        if not settle(forecast, hosted.inverters.output[:, None].astype(complex), tolerance=CLOSE_START).any():
            self.start = forecast.voltage

    def __call__(self, load: Complex, earlier: "NodalFlow | None" = None) -> "NodalFlow":
        return NodalFlow(self, load, earlier)

    @cached_property
    def shunts(self) -> sparse.csr_array:
        entries = self.hosted.entries
        return admittance(entries, self.admittance.shape[0], entries.is_shunt(self.hosted.feeder))

    @cached_property
    def lossy_by_home(self) -> tuple[Index, sparse.csr_array, sparse.csr_array]:
        """For each pair of a home and a terminal: the terminal, its current into that home's elements, and the home."""
        entries, size = take(self.hosted.entries, np.flatnonzero(self.hosted.entries.is_lossy)), self.lossy.shape[0]
        pairs, row = np.unique(entries.home * size + entries.row, return_inverse=True)
        currents = sparse.csr_array((entries.admittance, (row, entries.column)), (len(pairs), size))
        return pairs % size, currents, placement(pairs // size, len(self.hosted.feeder.name))

    def solve(self, current: Complex) -> Complex:
        """The voltages that these injected currents give, in their place: one pass up and one down."""
        hosted, inlets = self.hosted, self.hosted.spans["inlet"]
        at_inlets = current[len(hosted.feeder.name) :]

        def up(agent: int, from_children: list[Complex]) -> Complex:
            own, reduced = current[hosted.bus_spans[agent]], self.reduced[agent]
            for outlet, norton in zip(hosted.areas[agent].outlets, from_children, strict=True):
                own[outlet] += norton
            reduced.factor.solve(own)
            return at_inlets[inlets[agent]] - reduced.inlet_rows @ own

        def down(agent: int, inlet: Complex) -> list[Complex]:
            own = current[hosted.bus_spans[agent]]
            if agent:
                at_inlets[inlets[agent]] = inlet
                own -= self.reduced[agent].transfer @ inlet
            return [own[outlet] for outlet in hosted.areas[agent].outlets]

        hosted.tree.up("current", up)
        hosted.tree.down("voltage", down)
        return current

    def _reduce(self, agent: int, from_children: list[Complex]) -> Complex:
        area: PhaseArea = self.hosted.areas[agent]
        matrices, own = self.matrices[agent], len(area.feeder.name)
        matrix = matrices.between_nodes(self.factors[self.hosted.spans["tie"][agent]])
        at_loads = self.in_matrix[self.hosted.spans["load leg"][agent]]
        matrix = matrix + matrices.of_legs(np.concatenate([at_loads, np.zeros(len(area.inverter_legs.load))]))
        for outlet, norton in zip(area.outlets, from_children, strict=True):
            places = np.repeat(outlet, len(outlet)), np.tile(outlet, len(outlet))
            matrix += assembled(norton.ravel(), *places, matrix.shape, matrices.is_dense)
        try:
            factor = BatchFactor(sparse.csc_array(matrix[:own, :own]))
        except RuntimeError:
            raise ConvergenceError(
                f"The admittance matrix is singular at or below bus {area.feeder.bus[0]}: a part has no path to ground."
            ) from None
        transfer = factor.solve(dense(matrix[:own, own:]).astype(complex))
        self.reduced[agent] = _Reduced(factor, transfer, matrix[own:, :own].copy())
        return dense(matrix[own:, own:]) - matrix[own:, :own] @ transfer


def _in_matrix(hosted: PhaseAreas) -> Complex:
    """The admittance that stands in the matrix for each leg. It steadies the iteration, and changes no solution."""
    legs = hosted.load_legs
    drawn = (legs.share * hosted.loads.power[legs.load]).conj() / legs.rated_voltage**2
    # Generation needs some only where it may be all that ties a winding to ground.
    floats = (legs.end == GROUND) & (hosted.feeder.across[legs.start] != 0)
    share = np.where(drawn.real > 0, np.where(legs.law == Law.IMPEDANCE, 1.0, IN_MATRIX), floats)
    return np.pad(share * drawn, (0, len(hosted.inverter_legs.load)))


class NodalFlow:
    """A `Flow` whose step finds the currents that loads and inverters draw, and the voltages that those give.

    A tap or a switch away from where the matrix has it enters as currents too, so each sample may have its own.
    """

    # Switches of a micro-ohm and windings that float leave rounding errors close to this.
    tolerance = 1e-8

    def __init__(self, network: NodalNetwork, load: Complex, earlier: "NodalFlow | None") -> None:
        self.network, self.hosted, samples = network, network.hosted, load.shape[1]
        self.legs = self.hosted.load_legs
        self._nominal = self.legs.share[:, None] * load[self.legs.load]
        self.positions = np.broadcast_to(network.positions[:, None], (len(network.positions), samples))
        start, rise = (
            (earlier.voltage, earlier._rise)
            if earlier
            else (network.start, np.zeros((len(network.factors), 1), complex))
        )
        is_sound = np.abs(start).max(axis=0) < ABSURD
        start, rise = np.where(is_sound, start, network.start), np.where(is_sound, rise, 0.0)
        ties = network.factors[:, None] * start[self.hosted.ties.node] + rise
        self._with_ties: Complex = np.broadcast_to(np.vstack([start, ties]), (len(start) + len(ties), samples))
        self.voltage: Complex = self._with_ties[: len(start)]
        """At the hosted nodes, and then at the areas' inlets."""
        self._rise: Complex = np.broadcast_to(rise, (len(rise), samples))
        """Of each tie's voltage, over what it would be where the matrix has its switch."""
        self._across: Complex = np.broadcast_to(network.at_legs @ start, (network.at_legs.shape[0], samples))

    @property
    def positions(self) -> Array:
        return self._positions

    @positions.setter
    def positions(self, positions: Array) -> None:
        self._positions, self._factors = positions, factors(self.hosted.switches, self.hosted.ties, positions)
        self._is_off_matrix = bool((positions != self.network.positions[:, None]).any())

    def step(self, injection: Complex, tolerance: float = 0.0) -> Array:
        network, legs, units = self.network, self.legs, self.hosted.inverter_legs
        self.injection = injection
        across, at_units = np.split(self._across, [len(legs.load)])
        square = across.real**2 + across.imag**2
        self._drawn = leg_power(legs, self._nominal, np.sqrt(square) / legs.rated_voltage[:, None])
        np.conjugate(self._drawn, out=self._drawn)
        self._drawn *= across * (1 / square)
        self._given = (units.share[:, None] * injection[units.load] / at_units).conj()
        drawn = np.vstack([self._drawn, -self._given])
        current = network.into_nodes @ (network.in_matrix[:, None] * self._across - drawn)
        current[network.sources] += network.source_current[network.sources]
        has_moved = self._is_off_matrix or self._rise.any()
        if has_moved:
            self._switch(current)
        self._drawn_at, self.voltage = self.voltage, network.solve(current[: len(self.voltage)])
        current[len(self.voltage) :] = network.factors[:, None] * self.voltage[self.hosted.ties.node] + self._rise
        self._with_ties = current
        assumed, self._across = self._across, network.at_legs @ self.voltage
        change = self._across - assumed
        changes = {"load leg": change[: len(legs.load)], "inverter leg": change[len(legs.load) :]}
        if has_moved:
            changes["tie"] = self.voltage[self.hosted.ties.node] - self._drawn_at[self.hosted.ties.node]
        return np.max([largest_moves(self.hosted, rows, own) for rows, own in changes.items()], axis=0)

    def take_over(self, samples: Index, other: "NodalFlow") -> None:
        """These samples get the voltages of another flow's, as a start for a later one. It has taken a step."""
        self._rise = self._rise if self._rise.flags.writeable else self._rise.copy()
        self._with_ties[:, samples], self._rise[:, samples] = other._with_ties, other._rise

    def _switch(self, current: Complex) -> None:
        """A tap is a voltage in series and a current beside it. The current is the last step's: one from the new
        voltage and the old rise would be that of a short circuit through the winding.
        """
        network = self.network
        moved = self._factors - network.factors[:, None]
        through = self.meter(network.tie_rows)
        self._rise = moved * self.voltage[self.hosted.ties.node]
        current[network.near_ties] -= network.from_ties @ np.vstack([self._rise, moved * through])

    def meter(self, matrix: sparse.csr_array) -> Complex:
        """The product of a matrix with the voltages of all nodes and ties."""
        return matrix @ self._with_ties

    def terminals(self) -> Terminals:
        """Each inverter sees its own phases only."""
        network, nodes = self.network, self.network.terminal_nodes

        def power(current: Complex) -> Complex:
            return network.over_terminals @ (self._drawn_at[nodes] * current.conj())

        outflow = power((network.at_inverters.T @ self._given)[nodes] - self._currents(network.feeding, nodes))
        voltage = network.mean_voltage @ np.abs(network.at_inverters @ self.voltage)
        return Terminals(voltage, power((network.at_loads.T @ self._drawn)[nodes]), outflow)

    def inflow(self) -> Complex:
        nodes = np.arange(len(self.hosted.feeder.name))
        return -self.voltage[nodes] * self._currents(self.network.feeding, nodes).conj()

    def inlet_currents(self) -> Complex:
        """What each area draws from the one above."""
        return self._currents(self.network.admittance, np.arange(len(self.hosted.feeder.name), len(self.voltage)))

    def _currents(self, elements: sparse.csr_array, nodes: Index) -> Complex:
        """From these nodes into the elements of an admittance matrix."""
        through_ties = self._factors * self.meter(elements[len(self.voltage) :])
        return self.meter(elements[nodes]) + self.network.at_ties[nodes] @ through_ties

    def squared_voltage(self) -> Array:
        seen = limited_voltage(self.hosted.feeder, self.voltage)
        return seen.real**2 + seen.imag**2

    def loading(self) -> Array:
        return self.loading_of(self.hosted.lines, self.hosted.line_meters)

    def loading_of(self, lines: Lines, meters: Meters) -> Array:
        factor, (voltage, current) = self._factors, map(self.meter, meters)
        return metering.loading(
            lines, voltage, current, metering.tap_factors(meters.voltage, factor) if len(factor) else np.ones(1)
        )

    def readings(self) -> Array:
        return metering.readings(self.hosted.switches, self.positions, *map(self.meter, self.hosted.switch_meters))

    def losses(self) -> Array:
        return self._losses_by_terminal().sum(axis=0)

    def losses_by_agent(self) -> Array:
        return self._by_agent(self._losses_by_terminal())

    def losses_by_node(self) -> Array:
        """Each element's count at its home, which is in the area that owns it."""
        terminals, currents, homes = self.network.lossy_by_home
        return homes @ (self._with_ties[terminals].conj() * self.meter(currents)).real

    def extra_demand_by_agent(self) -> Array:
        legs, voltage = self.legs, self._with_ties
        drawn = leg_power(legs, self._nominal, np.abs(self._across[: len(legs.load)]) / legs.rated_voltage[:, None])
        in_shunts = (voltage.conj() * (self.network.shunts @ voltage)).real
        return self.hosted.by_agent("load leg", (drawn - self._nominal).real, np.add) + self._by_agent(in_shunts)

    def source_power(self) -> Array:
        net_demand = self._nominal.real.sum(axis=0) - self.injection.real.sum(axis=0)
        return net_demand + self.losses() + self.extra_demand_by_agent().sum(axis=0)

    def _by_agent(self, by_terminal: Array) -> Array:
        hosted, rows = self.hosted, ("bus", "inlet", "tie")
        parts = np.split(by_terminal, [len(hosted.feeder.name), hosted.size])
        return np.sum([hosted.by_agent(kind, part, np.add) for kind, part in zip(rows, parts, strict=True)], axis=0)

    def _losses_by_terminal(self) -> Array:
        return (self._with_ties.conj() * self.meter(self.network.lossy)).real

    def unbalance(self) -> Array:
        return np.abs((self.network.negative @ self.voltage) / (self.network.positive @ self.voltage))
