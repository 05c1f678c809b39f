"""The AC power flow of an unbalanced feeder: current injections on one sparse factorization, batched over samples."""

from dataclasses import dataclass
from functools import cached_property, partial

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
from admm_grid.powerflow.superposition import DENSE_SOURCES, BySources, ByVoltages, Probes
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
        at_legs = sparse.vstack([self.at_loads, self.at_inverters], format="csr")
        self.lossy = admittance(hosted.entries, terminals, hosted.entries.is_lossy)
        self.admittance = every = admittance(hosted.entries, terminals)
        self.at_ties = placement(hosted.ties.node, size)
        source_current = np.r_[hosted.feeder.source_current, np.zeros(size - len(hosted.feeder.name))][:, None]
        from_rises = tying(hosted.ties, self.factors, size).T @ every[:, size:]
        self._into_nodes = sparse.hstack([at_legs.T, -from_rises, -self.at_ties, source_current], format="csr")
        self._into_nodes.resize(terminals, sources := self._into_nodes.shape[1])
        self._rises = np.s_[at_legs.shape[0] : at_legs.shape[0] + len(self.factors)]
        no_load = np.eye(sources, 1, 1 - sources, dtype=complex)
        flat = self._voltages(no_load)[:size]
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

        at_legs.resize(at_legs.shape[0], terminals)
        each, nodes = sparse.eye_array(terminals, format="csr"), self.terminal_nodes
        of_ties, of_terminals = (each[hosted.ties.node], every[size:]), (each[nodes], self.feeding[nodes])
        probes = Probes(at_legs, *of_ties, *of_terminals, self.feeding[size:], *hosted.switch_meters)
        self.ties_at_terminals = self.at_ties[nodes]
        self.linear: ByVoltages | BySources = ByVoltages(self._voltages, probes)
        if len(hosted.tree.names) == 1 and sources**2 < DENSE_SOURCES * size:
            self.linear = BySources(self._voltages, probes, sources, partial(hosted.tree.announce, "voltage", None))
        self.start = self.linear.solution(no_load)

        forecast = self(hosted.loads.power[:, None])
        forecast.legs = without_steps(hosted.load_legs)
        if not settle(forecast, hosted.inverters.output[:, None].astype(complex), tolerance=CLOSE_START).any():
            self.start = forecast.solution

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

    def _voltages(self, sources: Complex) -> Complex:
        voltage, size = self._into_nodes @ sources, self.hosted.size
        self._solve(voltage[:size])
        voltage[size:] = self.factors[:, None] * voltage[self.hosted.ties.node] + sources[self._rises]
        return voltage

    def _solve(self, current: Complex) -> Complex:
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
    solution: Complex
    """As the network's `linear` holds it."""
    _across: Complex
    _at_ties: Complex

    def __init__(self, network: NodalNetwork, load: Complex, earlier: "NodalFlow | None") -> None:
        self.network, self.hosted, samples = network, network.hosted, load.shape[1]
        self.legs = self.hosted.load_legs
        self._nominal = self.legs.share[:, None] * load[self.legs.load]
        self.positions = np.broadcast_to(network.positions[:, None], (len(network.positions), samples))
        self._probes, start = network.linear.probes, earlier.solution if earlier else network.start
        is_sound = np.abs(self._probes.across_legs @ start).max(axis=0, initial=0.0) < ABSURD
        self._arrive_at(start if is_sound.all() else np.where(is_sound, start, network.start))
        self.solution, self._across = (
            np.broadcast_to(own, (len(own), samples)) for own in (self.solution, self._across)
        )

    @cached_property
    def _with_ties(self) -> Complex:
        return self.network.linear.voltages(self.solution)

    @property
    def voltage(self) -> Complex:
        """At the hosted nodes, and then at the areas' inlets."""
        return self._with_ties[: self.hosted.size]

    @property
    def positions(self) -> Array:
        return self._positions

    @positions.setter
    def positions(self, positions: Array) -> None:
        self._positions, self._factors = positions, factors(self.hosted.switches, self.hosted.ties, positions)

    def step(self, injection: Complex, tolerance: float = 0.0) -> Array:
        network, legs, units = self.network, self.legs, self.hosted.inverter_legs
        self.injection = injection
        across, at_units = np.split(self._across, [len(legs.load)])
        square = across.real**2 + across.imag**2
        self._drawn = leg_power(legs, self._nominal, np.sqrt(square) / legs.rated_voltage[:, None])
        np.conjugate(self._drawn, out=self._drawn)
        self._drawn *= across * (1 / square)
        self._given = (units.share[:, None] * injection[units.load] / at_units).conj()
        from_legs = network.in_matrix[:, None] * self._across - np.vstack([self._drawn, -self._given])
        # A tap is a voltage in series and a current beside it. The current is the last step's: one from the new
        # voltage and the old rise would be that of a short circuit through the winding.
        moved = self._factors - network.factors[:, None]
        from_ties = moved * self._at_ties, moved * (self._probes.through_ties @ self.solution)
        self._drawn_at, before = self.solution, (self._across, self._at_ties)
        self._arrive_at(network.linear.solution(np.vstack([from_legs, *from_ties, np.ones(moved.shape[1])])))
        change = self._across - before[0]
        changes = {"load leg": change[: len(legs.load)], "inverter leg": change[len(legs.load) :]}
        if len(moved):
            changes["tie"] = self._at_ties - before[1]
        return np.max([largest_moves(self.hosted, rows, own) for rows, own in changes.items()], axis=0)

    def _arrive_at(self, solution: Complex) -> None:
        self.solution = solution
        self._across, self._at_ties = self._probes.across_legs @ solution, self._probes.at_ties @ solution
        for outdated in ("_with_ties", "_losses_by_terminal"):
            vars(self).pop(outdated, None)

    def meter(self, matrix: sparse.csr_array) -> Complex:
        """The product of a matrix with the voltages of all nodes and ties."""
        return matrix @ self._with_ties

    def terminals(self) -> Terminals:
        """Each inverter sees its own phases only."""
        network, nodes, probes = self.network, self.network.terminal_nodes, self._probes
        drawn_at = probes.at_terminals @ self._drawn_at

        def power(current: Complex) -> Complex:
            return network.over_terminals @ (drawn_at * current.conj())

        through_ties = self._factors * (probes.from_feeding_ties @ self.solution)
        feeding = probes.from_terminals @ self.solution + network.ties_at_terminals @ through_ties
        outflow = power((network.at_inverters.T @ self._given)[nodes] - feeding)
        voltage = network.mean_voltage @ np.abs(self._across[len(self.legs.load) :])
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
        meters = self._probes.control_voltages, self._probes.control_currents
        return metering.readings(self.hosted.switches, self.positions, *(meter @ self.solution for meter in meters))

    def losses(self) -> Array:
        return self._losses_by_terminal.sum(axis=0)

    def losses_by_agent(self) -> Array:
        return self._by_agent(self._losses_by_terminal)

    def losses_by_node(self) -> Array:
        """Each element's count at its home, which is in the area that owns it."""
        terminals, currents, homes = self.network.lossy_by_home
        return homes @ (self._with_ties[terminals].conj() * self.meter(currents)).real

    def extra_demand_by_agent(self) -> Array:
        legs, voltage = self.legs, self._with_ties
        drawn = leg_power(legs, self._nominal, np.abs(self._across[: len(legs.load)]) / legs.rated_voltage[:, None])
        extra = self.hosted.by_agent("load leg", (drawn - self._nominal).real, np.add)
        shunts = self.network.shunts
        return extra + self._by_agent((voltage.conj() * (shunts @ voltage)).real) if shunts.nnz else extra

    def source_power(self) -> Array:
        net_demand = self._nominal.real.sum(axis=0) - self.injection.real.sum(axis=0)
        return net_demand + self.losses() + self.extra_demand_by_agent().sum(axis=0)

    def _by_agent(self, by_terminal: Array) -> Array:
        hosted, rows = self.hosted, ("bus", "inlet", "tie")
        parts = np.split(by_terminal, [len(hosted.feeder.name), hosted.size])
        return np.sum([hosted.by_agent(kind, part, np.add) for kind, part in zip(rows, parts, strict=True)], axis=0)

    @cached_property
    def _losses_by_terminal(self) -> Array:
        return (self._with_ties.conj() * self.meter(self.network.lossy)).real

    def unbalance(self) -> Array:
        return np.abs((self.network.negative @ self.voltage) / (self.network.positive @ self.voltage))
