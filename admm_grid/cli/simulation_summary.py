"""The short account of a simulation."""

from collections.abc import Iterator

import numpy as np
from rich.filesize import decimal

from admm_grid.cli import printing
from admm_grid.results.simulation import Simulation

_TOTALS = {
    "losses_kwh": "lost kWh",
    "import_kwh": "import kWh",
    "cost": "cost",
    "mean_objective_value": "mean objective",
    "hours_outside_limits": "hours outside",
    "mean_violation_pu": "mean pu outside",
    "reactive_kvarh": "kVArh",
    "reactive_travel_kvar": "kVAr moved",
    "discharged_kwh": "discharged kWh",
    "battery_losses_kwh": "lost in batteries kWh",
    "curtailed_kwh": "curtailed kWh",
    "tap_moves": "tap moves",
    "capacitor_switchings": "capacitor moves",
}
# The objectives whose totals have columns of their own; and the columns that fit on a screen.
_HAS_TOTAL, _MOST_COLUMNS = ("losses", "import", "cost"), 6
_ALWAYS = ("losses_kwh", "hours_outside_limits", "reactive_kvarh")


def print_simulation(simulation: Simulation) -> None:
    shown = [name for name in _TOTALS if name in _ALWAYS or any(getattr(row, name) for row in simulation.controllers)]
    if simulation.study["solver"]["objective"] in _HAS_TOTAL:
        shown = [name for name in shown if name != "mean_objective_value"]
    printing.console().print(printing.facts(_facts(simulation)), "")
    tables = -(-len(shown) // _MOST_COLUMNS)
    for names in np.array_split(shown, tables):
        rows = ([row.controller, *(_number(getattr(row, name)) for name in names)] for row in simulation.controllers)
        printing.console().print(printing.columns(["controller", *(_TOTALS[name] for name in names)], rows), "")


def _facts(simulation: Simulation) -> Iterator[tuple[str, str]]:
    steps, first = len(simulation.timeline) // len(simulation.controllers), simulation.timeline[0].time
    yield "Study", simulation.name
    yield "Limits", simulation.limits_in_force
    yield "Objective", simulation.objective_change
    yield "Steps", f"{steps:,} of {_duration(simulation.step_minutes)} from {first}"
    if simulation.intervals:
        forecast = simulation.study["simulation"]["forecast"]
        yield "Dispatch", f"every {_duration(simulation.interval_minutes)}, from a {forecast} forecast"
    for row in simulation.controllers:
        if row.all_messages:
            sent = f"{row.all_messages:,} messages ({decimal(row.all_bytes)})"
            iterations = f"{row.iterations:,} iterations, " if row.iterations else ""
            lost = f", {row.dropped_messages:,} dropped" if row.dropped_messages else ""
            yield "Effort", f"{row.controller}: {iterations}{row.exchanges:,} exchanges, {sent}{lost}"
        if row.promise:
            yield "Risk", f"{row.controller}: {row.promise}"
        if row.unsettled_schedules:
            yield (
                "Not converged",
                f"{row.controller}: the schedule of {printing.count(row.unsettled_schedules, 'horizon')}",
            )
        held = [each for each in simulation.intervals if each.controller == row.controller and each.message]
        if held:
            counts = {"infeasible": row.infeasible_intervals, "not converged": row.unconverged_intervals}
            causes = " and ".join(f"{count:,} {cause}" for cause, count in counts.items() if count)
            yield "Held", f"{row.controller}: {causes}. The first, at {held[0].time}: {held[0].message}"
        if row.failed_steps:
            yield "No solution", f"{row.controller}: {row.failed_steps:,} steps, whose energies are not counted"
    for note in simulation.notes:
        yield "Note", note


def _duration(minutes: float) -> str:
    return f"{minutes:g} min" if minutes >= 1 else f"{60 * minutes:g} s"


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}" if abs(value) >= 0.01 else f"{value:.2g}"
