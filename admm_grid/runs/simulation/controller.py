"""One controller through the whole timeline."""

from collections.abc import Callable
from dataclasses import replace

from admm_grid.results.simulation import ControllerRow
from admm_grid.runs.simulation.dispatched import DispatchDriver
from admm_grid.runs.simulation.driver import Driver
from admm_grid.runs.simulation.log import Log
from admm_grid.runs.simulation.online import OnlineDriver
from admm_grid.runs.simulation.plant import Plant
from admm_grid.runs.simulation.timeline import Timeline
from admm_grid.study.settings import DISPATCHED, ONLINE
from admm_grid.study.study import Study
from agents.mpi.ranks import World

# The inverters' policy under each controller that is not itself a local policy.
POLICIES = {"none": "fixed", "admm": "fixed", "admm_droop": "droop"}


class ControllerRun:
    def __init__(self, study: Study, name: str, timeline: Timeline, world: World) -> None:
        online = {**ONLINE, **study.controllers}.get(name)
        study = _with_policy(study, "fixed" if online else POLICIES.get(name, name))
        self._name, self._timeline = name, timeline
        self._plant = Plant(study, timeline.hours, in_feedback=online is not None)
        self.log = Log(name, study, timeline)
        self.driver: Driver
        if online:
            self.driver = OnlineDriver(name, study, self._plant.loop, online, timeline.step_seconds)
        elif name in DISPATCHED:
            self.driver = DispatchDriver(name, study, self._plant, timeline, world)
        else:
            self.driver = Driver(len(study.settings.inverter))

    def run(self, progress: Callable[[str, float], None]) -> ControllerRow:
        plant, driver, timeline = self._plant, self.driver, self._timeline
        for interval in _pieces(timeline.rows, driver.interval or plant.batch_size):
            driver.plan(interval)
            for rows in _pieces(interval, plant.batch_size):
                pv, load = timeline.actual(rows)
                measured = plant.advance(driver.set_points, pv, load)
                driver.observe(measured)
                self.log.record(rows, measured)
            progress(self._name, len(self.log.steps) / len(timeline.rows))
        return self.log.totals(driver.interval_rows, driver.traffic())


def _with_policy(study: Study, policy: str) -> Study:
    """A controller applies to every inverter, in place of its own policy and set-point."""
    inverters = [unit.model_copy(update={"policy": policy, "q_mvar": None}) for unit in study.settings.inverter]
    return replace(study, settings=study.settings.model_copy(update={"inverter": inverters}))


def _pieces(rows: range, size: int) -> list[range]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]
