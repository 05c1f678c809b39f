"""Simulating a study."""

from collections.abc import Callable

from admm_grid.errors import InputError
from admm_grid.results.simulation import Simulation
from admm_grid.runs.simulation.controller import ControllerRun
from admm_grid.runs.simulation.replay import replay_scripts
from admm_grid.runs.simulation.scheduled import ScheduleDriver
from admm_grid.runs.simulation.timeline import Timeline
from admm_grid.runs.tabulate import versions
from admm_grid.study.limits_in_force import limits_in_force
from admm_grid.study.settings import CONTROLLERS, ONLINE, WITH_BATTERIES
from admm_grid.study.study import Study
from admm_grid.study.unused_keys import unused_in_simulation
from admm_grid.wording import suggestion
from agents.user_code import parameters
from agents.world import current_world

# With shorter steps, a note says that the switches' time delays are left out.
SWITCHING_SECONDS = 60


def simulate(study: Study, *, on_progress: Callable[[str, float], None] | None = None) -> Simulation:
    """Run a feeder study's time series through the closed-loop AC network in time, once for each controller.

    `on_progress` gets a controller's name and the share of its steps that are done. Under an MPI launcher every rank
    must call this, and every rank gets the result.
    """
    current_world().meet("simulate", lambda: study.fingerprint(None))
    check_can_be_simulated(study)
    names = controller_names(study)
    known_values = [key for kind in study.controllers.values() for key in parameters(kind)]
    for key in (study.settings.simulation.parameters or {}).keys() - known_values:
        raise InputError(
            f"{study.name}: none of your controllers has the parameter '{key}' of [simulation.parameters]."
        )
    feeder = study.per_unit.feeder
    runs = [ControllerRun(study, name, current_world()) for name in names]
    timeline = runs[0].timeline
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
        notes=[*study.notes, *_notes(study, names, timeline), *(note for run in runs for note in run.driver.remarks())],
        study=study.to_stored()[0],
        versions=versions(),
        limits_in_force=limits_in_force(study),
        objective=study.objective.label,
        schedule=[row for run in runs for row in run.log.battery_rows],
        replay=next((replay_scripts(run) for run in runs if isinstance(run.driver, ScheduleDriver)), {}),
    )


def check_can_be_simulated(study: Study) -> None:
    if study.settings.transmission or study.settings.control.mode == "tracking":
        raise InputError(f"{study.name}: a simulation needs a feeder study that plans its own set-points.")
    for function in study.missing_functions:
        raise function.missing()
    if not study.per_unit.feeder.is_limited.any():
        raise InputError(f"{study.name}: a simulation needs a voltage limit, but every bus is a source or exempt.")


def controller_names(study: Study) -> list[str]:
    """Unless the study names them, all the usual ones that have something to control."""
    settings, known = study.settings, [*CONTROLLERS, *ONLINE, *study.policies, *study.controllers]
    names = settings.simulation.controllers
    if "controllers" not in settings.simulation.model_fields_set:
        by_plan = ["admm"] * (settings.network.regulators == "optimised" and bool(study.per_unit.switches))
        names = [*(names if settings.inverter else ["none", *by_plan]), *(WITH_BATTERIES if settings.battery else ())]
    names = list(dict.fromkeys(name if name in known or name.lower() not in known else name.lower() for name in names))
    for name in names:
        if name not in known:
            raise InputError(f"{study.name}: unknown controller '{name}' in [simulation]; {suggestion(name, known)}")
        if name in WITH_BATTERIES and name not in study.controllers and not settings.battery:
            raise InputError(
                f"{study.name}: {name} needs batteries; name a table in network.batteries or add [[battery]] entries."
            )
    return names


def _notes(study: Study, names: list[str], timeline: Timeline) -> list[str]:
    notes = timeline.notes + unused_in_simulation(study.settings, names, study.controllers)
    if (
        timeline.step_seconds < SWITCHING_SECONDS
        and study.per_unit.switches
        and study.settings.network.regulators != "frozen"
    ):
        notes.append("The regulators and capacitors come to rest within each step; their time delays are not modelled.")
    if "feedback" in names and study.settings.solver.limits:
        notes.append("feedback does not keep your own limits.")
    if "feedback" in names and study.settings.solver.objective != "losses":
        notes.append("feedback minimises the losses, whatever solver.objective says.")
    return notes
