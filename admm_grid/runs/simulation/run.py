"""Simulating a study."""

from collections.abc import Callable

from admm_grid.errors import InputError
from admm_grid.results.simulation import Simulation
from admm_grid.runs.simulation.controller import ControllerRun
from admm_grid.runs.simulation.timeline import Timeline
from admm_grid.runs.tabulate import versions
from admm_grid.study.limits_in_force import limits_in_force
from admm_grid.study.settings import CONTROLLERS, ONLINE
from admm_grid.study.study import Study
from admm_grid.study.unused_keys import unused_in_simulation
from admm_grid.wording import suggestion
from agents.user_code import parameters
from agents.world import current_world

# With shorter steps, a note says that the switches' time delays are left out.
SWITCHING_SECONDS = 60


def simulate(study: Study, *, on_progress: Callable[[str, float], None] | None = None) -> Simulation:
    """Run a feeder study's table through the closed-loop AC network in time, once for each controller.

    `on_progress` gets a controller's name and the share of its steps that are done. Under an MPI launcher every rank
    must call this, and every rank gets the result.
    """
    current_world().meet("simulate", lambda: study.fingerprint(None))
    if study.settings.transmission or study.settings.control.mode == "tracking":
        raise InputError(f"{study.name}: a simulation needs a feeder study that plans its own set-points.")
    names, known = study.settings.simulation.controllers, [*CONTROLLERS, *ONLINE, *study.policies, *study.controllers]
    names = list(dict.fromkeys(name if name in known or name.lower() not in known else name.lower() for name in names))
    for name in names:
        if name not in known:
            raise InputError(f"{study.name}: unknown controller '{name}' in [simulation]; {suggestion(name, known)}")
    known_values = [key for kind in study.controllers.values() for key in parameters(kind)]
    for key in (study.settings.simulation.parameters or {}).keys() - known_values:
        raise InputError(
            f"{study.name}: none of your controllers has the parameter '{key}' of [simulation.parameters]."
        )
    timeline, feeder = Timeline(study), study.per_unit.feeder
    if not feeder.is_limited.any():
        raise InputError(f"{study.name}: a simulation needs a voltage limit, but every bus is a source or exempt.")
    runs = [ControllerRun(study, name, timeline, current_world()) for name in names]
    totals = [run.run(on_progress or (lambda *_: None)) for run in runs]
    return Simulation(
        name=study.name,
        step_minutes=timeline.step_seconds / 60,
        interval_minutes=timeline.interval * timeline.step_seconds / 60,
        v_min_pu=float(feeder.v_min[feeder.is_limited].max()),
        v_max_pu=float(feeder.v_max[feeder.is_limited].min()),
        controllers=totals,
        timeline=[row for run in runs for row in run.log.steps],
        intervals=[row for run in runs for row in run.driver.interval_rows],
        setpoints=[row for run in runs for row in run.driver.set_point_rows],
        notes=study.notes + _notes(study, names, timeline),
        study=study.to_stored()[0],
        versions=versions(),
        limits_in_force=limits_in_force(study),
    )


def _notes(study: Study, names: list[str], timeline: Timeline) -> list[str]:
    notes = unused_in_simulation(study.settings, names, study.controllers)
    if timeline.step_seconds < SWITCHING_SECONDS and study.closed_loop().acting_switches:
        notes.append("The regulators and capacitors come to rest within each step; their time delays are not modelled.")
    if "feedback" in names and study.settings.solver.objective != "losses":
        notes.append("feedback minimises the losses, whatever solver.objective says.")
    return notes
