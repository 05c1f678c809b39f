"""What a run found. Plain data in the user's units, so that files and figures need nothing else."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from admm_grid.errors import HAS_PLAN, Status
from admm_grid.network.model import BusName
from admm_grid.results.communication import Communication
from admm_grid.results.display import Displayed
from admm_grid.study.limits_in_force import limits_in_force
from admm_grid.study.study import Study
from admm_grid.wording import before_and_after, listed


@dataclass(frozen=True)
class InverterRow:
    bus: BusName
    rating_mva: float
    p_mw: float
    q_mvar: float
    q_min_mvar: float
    """With `q_max_mvar`, the range that the margins leave for the set-point."""
    q_max_mvar: float
    capacity_mvar: float
    """The largest |q| at the forecast, before margins."""
    policy: str
    reserve_mvar: float
    """Kept free above `q_max_mvar` for the droop."""
    reference_q_mvar: float
    """With the two flows, what the droop responds around. Only when tracking does it differ from `q_mvar`."""
    reference_flow_mw: float
    reference_flow_mvar: float
    p_limit_mw: float | None = None
    """The inverter gives what is available, up to this. None where it is not capped."""
    curtailed_kw: float = 0.0
    """The expected PV that its cap or its reactive power costs, and below, that over the expected PV."""
    curtailed_share: float = 0.0
    device: str | None = None
    """The case's own device that it stands for."""


@dataclass(frozen=True)
class BusRow:
    bus: BusName
    parent: BusName | None
    """The next bus towards the source; None at a source."""
    agent: BusName
    """The agent whose area holds the bus. An agent is named after the bus that heads its area."""
    v_pu: float
    ac_v_pu: float | None
    """None where the AC power flow has no solution."""
    v_min_pu: float | None
    """The four limits are None at a source."""
    v_max_pu: float | None
    tightened_v_min_pu: float | None
    """With `tightened_v_max_pu`, the range that the margins leave for `v_pu`."""
    tightened_v_max_pu: float | None
    vuf_percent: float | None = None
    """Of the node's bus, if it has three phases; and below, the same with no reactive power from the inverters."""
    initial_vuf_percent: float | None = None
    angle_deg: float | None = None
    """In a transmission plan, whose buses have no parents and are their own agents."""
    across: BusName | None = None
    """Where customers do not see the voltage to ground: the other node. `v_pu` and the limits are between the two."""
    initial_v_pu: float | None = None
    """The limited voltage in the AC network with q = 0 and no caps, after the regulators have moved."""

    @property
    def limited_v_pu(self) -> float | None:
        """In the AC network, the voltage that the limits are on."""
        return self.ac_v_pu if self.across is None or self.ac_v_pu is None else self.v_pu


@dataclass(frozen=True)
class LineRow:
    from_bus: BusName
    to_bus: BusName
    p_mw: float
    q_mvar: float
    rating_mva: float | None
    margin_mva: float | None = None
    """What a transmission plan kept free below the rating."""


@dataclass(frozen=True)
class GeneratorRow:
    bus: BusName
    p_mw: float
    q_mvar: float
    participation: float
    """Its share of the total forecast error."""
    p_min_mw: float | None
    """None where there is no limit."""
    p_max_mw: float | None
    q_min_mvar: float | None
    q_max_mvar: float | None
    p_margin_mw: float | None
    """With `q_margin_mvar`, how far the method kept it from its limits, if it works with margins."""
    q_margin_mvar: float | None


@dataclass(frozen=True)
class WindRow:
    bus: BusName
    p_mw: float
    q_mvar: float
    q_per_p: float


@dataclass(frozen=True)
class StepRow:
    iteration: int
    cost: float
    change: float
    """What the method's outer loop drives to 0."""


@dataclass(frozen=True)
class LimitRow:
    limit: str
    """`v_min`, `v_max`, `q_min`, `q_max`, `reserve`, `storage` or `line`. A radial line goes by the bus it feeds."""
    bus: BusName


@dataclass(frozen=True)
class WidenedRow:
    """A limit that no plan could meet: a voltage in pu, or a line's loading as a share of its rating."""

    limit: str
    bus: BusName
    given: float
    widened: float


@dataclass(frozen=True)
class RegulatorRow:
    name: str
    tap: int
    """OpenDSS's tap number, or pandapower's `tap_pos`, under the plan, at the forecast."""
    transformer: str
    winding: int
    ratio: float
    reversed: bool | None = None
    """Whether a reversible regulator follows its reverse settings."""
    forward_kw: float | None = None
    """The power through a reversible regulator."""


@dataclass(frozen=True)
class CapacitorRow:
    name: str
    """Of the control."""
    closed: bool
    capacitor: str


@dataclass(frozen=True)
class HistoryRow:
    iteration: int
    round: int
    """The outer round, from 1."""
    primal_residual: float
    dual_residual: float
    losses_kw: float
    """With `total_q_mvar`, the sum of the agents' own estimates."""
    total_q_mvar: float
    vuf_squared: float | None = None
    """Takes the place of the losses, which are then NaN, where it is the objective."""
    objective: float | None = None
    """Likewise, any other objective."""
    kind: str = "iteration"
    """As in `Iteration`."""


@dataclass(frozen=True)
class RecordRow:
    """A figure that the user's own algorithm or hook has noted."""

    iteration: int
    agent: BusName
    name: str
    value: float


@dataclass(frozen=True)
class CentralOptimum:
    """The same model solved in one piece, for comparison only."""

    losses_kw: float
    total_q_mvar: float
    gap: float
    """The run's objective over the central one, less 1: AC losses with the AC model."""
    q_mvar: list[float]
    """In the order of the result's inverters."""
    vuf_squared: float | None = None
    objective: float | None = None


@dataclass(frozen=True)
class Result(Communication, Displayed):
    """The outcome of `solve`. Unless `status` is `converged`, the set-points are no optimum."""

    study: Study = field(repr=False)
    status: Status
    message: str
    """Why the run did not converge; empty if it did."""
    iterations: int
    agents: int
    ranks: int
    solve_seconds: float
    losses_kw: float
    ac_losses_kw: float | None
    initial_losses_kw: float
    """With `initial_ac_losses_kw`, the losses with no reactive power from the inverters."""
    initial_ac_losses_kw: float | None
    total_q_mvar: float
    safety_factor: float | None = field(repr=False)
    """What `tuned` or `joint` found."""
    central: CentralOptimum | None = field(repr=False)
    binding: list[LimitRow] = field(repr=False)
    unmet: list[LimitRow] = field(repr=False)
    """The limits that make the study infeasible."""
    notes: list[str] = field(repr=False)
    """Modelling choices made for this case that the user should know of."""
    inverters: list[InverterRow] = field(repr=False)
    buses: list[BusRow] = field(repr=False)
    """Every parent comes before its children."""
    lines: list[LineRow] = field(repr=False)
    history: list[HistoryRow] = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    messages: int = field(default=0, repr=False)
    """With `message_bytes`, all that the agents sent in their iterations."""
    message_bytes: int = field(default=0, repr=False)
    dropped_messages: int = field(default=0, repr=False)
    pass_messages: int = field(default=0, repr=False)
    """With `pass_bytes`, all that they sent in passes up and down the feeder."""
    pass_bytes: int = field(default=0, repr=False)
    exchanges: int = field(default=0, repr=False)
    """The longest chain of messages in the run, each sent after the one before arrived."""
    curtailed_kw: float = field(default=0.0, repr=False)
    """All PV that the plan is expected to cost: by caps, and by giving up p for q."""
    curtailment_spread: float | None = field(default=None, repr=False)
    """The largest share that any inverter loses, less the smallest."""
    price_of_fairness_kw: float | None = field(default=None, repr=False)
    """What fair caps cost beyond the least losses and curtailment."""
    broken_before: list[LimitRow] = field(default_factory=list, repr=False)
    """In the AC network at the forecast: with q = 0 and no caps, and below, under the plan."""
    broken_after: list[LimitRow] = field(default_factory=list, repr=False)
    widened: list[WidenedRow] = field(default_factory=list, repr=False)
    regulators: list[RegulatorRow] = field(default_factory=list, repr=False)
    capacitors: list[CapacitorRow] = field(default_factory=list, repr=False)
    vuf_squared: float | None = field(default=None, repr=False)
    """Σ VUF² over an unbalanced feeder's three-phase buses, and below, Σ VUF with these set-points and with none."""
    total_vuf_percent: float | None = field(default=None, repr=False)
    initial_total_vuf_percent: float | None = field(default=None, repr=False)
    cost: float | None = field(default=None, repr=False)
    """A transmission plan's, per hour. The fields below are for such plans too."""
    generators: list[GeneratorRow] = field(default_factory=list, repr=False)
    wind: list[WindRow] = field(default_factory=list, repr=False)
    steps: list[StepRow] = field(default_factory=list, repr=False)
    details: dict[str, float] = field(default_factory=dict, repr=False)
    """What the method found on its way: a sample count, a tuned parameter."""
    expected_lost_kw: float | None = field(default=None, repr=False)
    """The mean AC losses over the forecast errors, plus `curtailed_kw`; and below, the same with no control."""
    initial_expected_lost_kw: float | None = field(default=None, repr=False)
    largest_area_share: float | None = field(default=None, repr=False)
    """Of the buses or nodes, held by one agent."""
    most_children: int | None = field(default=None, repr=False)
    depth: int | None = field(default=None, repr=False)
    """The links from the first agent to the farthest."""
    objective: str = field(default="", repr=False)
    """Its label, with its unit. Its values are the AC network's at the forecast, with the plan and without."""
    objective_value: float | None = field(default=None, repr=False)
    initial_objective_value: float | None = field(default=None, repr=False)
    import_kw: float | None = field(default=None, repr=False)
    """From the sources, likewise."""
    initial_import_kw: float | None = field(default=None, repr=False)
    algorithm_bytes: int | None = field(default=None, repr=False)
    """Of all the bytes, those of the algorithm and its stopping test. The rest are for power flows and margins."""
    records: list[RecordRow] = field(default_factory=list, repr=False)

    @property
    def objective_change(self) -> str:
        """Empty where nothing was minimised, or the numbers are no answer."""
        is_answer = self.status in HAS_PLAN and self.study.settings.control.mode == "planning"
        return before_and_after(self.objective if is_answer else "", self.initial_objective_value, self.objective_value)

    def _summary(self) -> Iterator[tuple[str, str]]:
        yield from (("Study", self.study.name), ("Status", self.status), ("Reason", self.message))
        yield "Limits", limits_in_force(self.study, len(self.widened))
        if self.exchanges:
            yield "Effort", f"{self.agents:,} agents, {self.iterations:,} iterations, {self.exchanges:,} exchanges"
        # The numbers of a failed run are not an answer.
        if self.status not in HAS_PLAN:
            return
        yield "Objective", self.objective_change
        if self.cost is not None:
            yield "Cost", f"{self.cost:,.2f} per hour"
        if self.ac_losses_kw is not None:
            before = f"{self.initial_ac_losses_kw:,.2f} kW with no control, " if self.initial_ac_losses_kw else ""
            yield "AC losses", f"{before}{self.ac_losses_kw:,.2f} kW with the plan"
        if voltages := [v for row in self.buses if row.v_max_pu and (v := row.limited_v_pu)]:
            yield "Voltages", f"{min(voltages):.4f} to {max(voltages):.4f} pu"
        yield "Curtailed", f"{self.curtailed_kw:,.2f} kW" if self.curtailed_kw else ""
        if self.binding:
            yield "Binding", listed((f"{row.limit} at {row.bus}" for row in self.binding), "", "").strip()
        if self.central:
            yield "Gap to the central optimum", f"{self.central.gap:+.1e}"
        yield from (("Note", note) for note in self.notes)

    def _main_table(self) -> tuple[str, Sequence[str]]:
        if self.study.settings.transmission:
            return "generators", ("bus", "p_mw", "q_mvar", "participation")
        return "inverters", ("bus", "rating_mva", "p_mw", "q_mvar", *["p_limit_mw"] * bool(self.curtailed_kw))

    def _shown(self, rows: list[list[Any]]) -> list[list[Any]]:
        return rows if self.status in HAS_PLAN else []
