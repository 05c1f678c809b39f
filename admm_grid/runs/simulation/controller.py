"""One controller through the whole timeline."""

from collections.abc import Callable
from dataclasses import replace

from admm_grid.results.simulation import ControllerRow
from admm_grid.runs.simulation.dispatched import DispatchDriver
from admm_grid.runs.simulation.driver import Driver
from admm_grid.runs.simulation.log import Log
from admm_grid.runs.simulation.online import OnlineDriver
from admm_grid.runs.simulation.plant import Plant
from admm_grid.runs.simulation.scheduled import ScheduleDriver
from admm_grid.runs.simulation.self_consumption import SelfConsumption
from admm_grid.runs.simulation.timeline import Timeline, pieces
from admm_grid.study.settings import DISPATCHED, ONLINE, WITH_BATTERIES
from admm_grid.study.study import Study
from agents.mpi.ranks import World

# The inverters' policy under each controller that is not itself a local policy.
POLICIES = dict.fromkeys(("none", "admm", *WITH_BATTERIES), "fixed") | {"admm_droop": "droop"}


class ControllerRun:
    def __init__(self, study: Study, name: str, world: World) -> None:
        online = {**ONLINE, **study.controllers}.get(name)
        drives_batteries = bool(study.settings.battery) and (
            online.drives_batteries if online else name in WITH_BATTERIES
        )
        study = as_controlled(
            study, "fixed" if online else POLICIES.get(name, name), name in DISPATCHED, drives_batteries
        )
        self.name, self.study = name, study
        self.timeline = timeline = Timeline(study)
        self._plant = plant = Plant(study, timeline.hours, in_feedback=online is not None)
        self.log = Log(name, study, timeline)
        self.driver: Driver
        if online:
            self.driver = OnlineDriver(name, study, plant, online, timeline)
        elif name in DISPATCHED:
            self.driver = (ScheduleDriver if drives_batteries else DispatchDriver)(name, study, plant, timeline, world)
        else:
            self.driver = SelfConsumption(study) if drives_batteries else Driver(len(study.settings.inverter))

    def run(self, progress: Callable[[str, float], None]) -> ControllerRow:
        plant, driver, timeline = self._plant, self.driver, self.timeline
        for interval in pieces(timeline.rows, driver.interval or len(timeline.rows)):
            driver.plan(interval)
            for rows in pieces(interval, plant.batch_size):
                pv, load = timeline.actual(rows)
                measured = plant.advance(driver.for_steps(pv, load), pv, load)
                driver.observe(measured)
                self.log.record(rows, measured)
                progress(self.name, len(self.log.steps) / len(timeline.rows))
        return self.log.totals(driver)


def as_controlled(study: Study, policy: str, sets_switches: bool, drives_batteries: bool) -> Study:
    """A controller applies to every inverter, in place of its own policy and set-point.

    Under one that does not set the switches, they follow their own controls.
    """
    settings, network = study.settings, study.settings.network
    inverters = [unit.model_copy(update={"policy": policy, "q_mvar": None}) for unit in settings.inverter]
    if network.regulators == "optimised" and not sets_switches:
        network = network.model_copy(update={"regulators": "auto"})
    settings = settings.model_copy(update={"inverter": inverters, "network": network})
    if settings == study.settings and not drives_batteries:
        return study
    return replace(study, settings=settings, drives_batteries=drives_batteries)
