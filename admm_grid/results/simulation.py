"""What a simulation found. Plain data in the user's units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from admm_grid.errors import Status
from admm_grid.network.model import BusName
from admm_grid.results.communication import Communication
from admm_grid.results.display import Displayed
from admm_grid.wording import figure_of


@dataclass(frozen=True)
class ControllerRow(Communication):
    """One controller's totals."""

    controller: str
    losses_kwh: float
    """With `reactive_kvarh`, over the steps that have a solution."""
    hours_outside_limits: float
    """In which any voltage or line limit is broken, or there is no solution."""
    reactive_kvarh: float
    """Σ |q| over the inverters."""
    discharged_kwh: float
    iterations: int
    messages: int
    pass_messages: int
    infeasible_intervals: int
    unconverged_intervals: int
    failed_steps: int
    """With no power flow or no equilibrium."""
    curtailed_kwh: float = 0.0
    """The PV that caps, volt-watt and the priority of reactive power cost."""
    tap_moves: int = 0
    """Steps of all regulators together."""
    capacitor_switchings: int = 0
    exchanges: int = 0
    message_bytes: int = 0
    pass_bytes: int = 0
    dropped_messages: int = 0
    reactive_travel_kvar: float = 0.0
    """Σ |Δq| over the inverters and the steps. A controller that oscillates runs it up."""
    mean_violation_pu: float = 0.0
    """Over the steps, of how far the worst voltage is beyond its limit."""
    import_kwh: float | None = None
    """From the sources, and negative for a net export; and below, that times each step's price, if there is one."""
    cost: float | None = None
    mean_objective_value: float | None = None
    battery_losses_kwh: float = 0.0
    promised_rate: float | None = None
    """The share of the steps in which a dispatch allows any one limit to be broken; and below, the worst that was."""
    worst_rate: float | None = None
    algorithm_bytes: int = 0
    unsettled_schedules: int = 0
    """The horizons whose schedule was followed although it had not converged."""

    @property
    def has_failed(self) -> bool:
        return bool(self.unconverged_intervals or self.failed_steps or self.unsettled_schedules)

    @property
    def promise(self) -> str:
        if self.promised_rate is None or self.worst_rate is None:
            return ""
        verdict = ", which is MORE THAN PROMISED" if self.worst_rate > self.promised_rate else ""
        occurred = f"the worst limit was broken in {self.worst_rate:.1%} of the steps"
        return f"{100 * self.promised_rate:g}% promised; {occurred}{verdict}"


@dataclass(frozen=True, slots=True)
class TimeRow:
    """One step under one controller. The numbers are None where it has no solution."""

    controller: str
    time: str
    hour: float
    """Real time since the start."""
    outside_limits: bool
    load_kw: float
    pv_kw: float
    losses_kw: float | None
    v_min_pu: float | None
    v_max_pu: float | None
    reactive_kvar: float | None
    discharge_kw: float | None
    stored_kwh: float
    """At the end of the step."""
    curtailed_kw: float | None = 0.0
    tap_moves: int = 0
    capacitor_switchings: int = 0
    reactive_travel_kvar: float | None = 0.0
    violation_pu: float | None = 0.0
    import_kw: float | None = None
    price_per_mwh: float | None = None
    objective_value: float | None = None
    loading_percent: float | None = None
    """Of the line that is nearest its rating."""
    broken: str = ""
    """The kinds of limit that are, with spaces between: `v_min`, `v_max`, `line` or `own`."""


@dataclass(frozen=True, slots=True)
class BatteryRow:
    """One battery in one step."""

    controller: str
    time: str
    hour: float
    battery: int
    """Its place in the study, from 1."""
    bus: BusName
    p_mw: float
    """Negative while it charges."""
    q_mvar: float
    stored_mwh: float
    """At the end of the step."""


@dataclass(frozen=True)
class IntervalRow:
    controller: str
    time: str
    hour: float
    status: Status
    """Unless it is `converged` or `settled`, the last set-points were held."""
    iterations: int
    message: str


@dataclass(frozen=True)
class SetPointRow:
    controller: str
    time: str
    bus: BusName
    forecast_mw: float
    q_mvar: float
    p_limit_mw: float | None = None


@dataclass(frozen=True)
class Simulation(Displayed):
    """The outcome of `simulate`."""

    name: str
    step_minutes: float
    interval_minutes: float
    v_min_pu: float
    """With `v_max_pu`, the narrowest limits of any bus."""
    v_max_pu: float
    controllers: list[ControllerRow]
    timeline: list[TimeRow] = field(repr=False)
    intervals: list[IntervalRow] = field(repr=False)
    setpoints: list[SetPointRow] = field(repr=False)
    notes: list[str] = field(repr=False)
    study: dict[str, Any] = field(repr=False)
    """The resolved settings."""
    versions: dict[str, str] = field(repr=False)
    limits_in_force: str = field(default="", repr=False)
    """In words: the voltage range, whether lines are limited, and what is exempt or widened."""
    objective: str = field(default="", repr=False)
    """Its label, with its unit."""
    schedule: list[BatteryRow] = field(default_factory=list, repr=False)
    replay: dict[str, str] = field(default_factory=dict, repr=False)
    """By their files' names, OpenDSS scripts that replay the steps of `admm_schedule`."""

    @property
    def objective_change(self) -> str:
        """Its mean, from the first controller to the last."""
        ends = dict.fromkeys((self.controllers[0], self.controllers[-1]))
        means = ", ".join(f"{figure_of(row.mean_objective_value)} under {row.controller}" for row in ends)
        return self.objective and f"{self.objective}, on average: {means}"

    def _summary(self) -> Iterator[tuple[str, str]]:
        yield "Study", self.name
        yield "Limits", self.limits_in_force
        yield "Objective", self.objective_change
        steps = len(self.timeline) // len(self.controllers)
        yield (
            "Steps",
            f"{steps:,} of {60 * self.step_minutes:g} s from {self.timeline[0].time}",
        )
        for row in self.controllers:
            counts = row.infeasible_intervals, row.unconverged_intervals, row.failed_steps
            nouns = "infeasible intervals", "intervals not converged", "steps with no solution"
            yield (
                row.controller,
                ", ".join(f"{count:,} {noun}" for count, noun in zip(counts, nouns, strict=True) if count),
            )
            yield row.controller, row.promise
        yield from (("Note", note) for note in self.notes)

    def _main_table(self) -> tuple[str, Sequence[str]]:
        return "controllers", (
            "controller",
            "losses_kwh",
            "import_kwh",
            "hours_outside_limits",
            "mean_violation_pu",
            "reactive_kvarh",
            "exchanges",
        )
