"""Dispatching a feeder study: once, or again and again as its forecasts change."""

from collections.abc import Callable
from typing import Any

from admm_grid.dispatch.balanced import BalancedModel
from admm_grid.dispatch.outcome import Dispatch, Model, Task, assemble
from admm_grid.dispatch.planning import Planning
from admm_grid.dispatch.tracking import Tracking, track_by_passes
from admm_grid.dispatch.unbalanced import UnbalancedModel
from admm_grid.network.region import AnyRegion, Region
from admm_grid.study.samples import planning_draw
from admm_grid.study.study import Study
from admm_grid.study.trials import make_trial
from agents import Iteration, Message
from agents.settings import Options
from agents.tree import Tree
from agents.world import World


class Dispatcher:
    """A study's agents on the ranks of a world. Every rank calls it, and gets the whole feeder's dispatch."""

    def __init__(
        self,
        study: Study,
        world: World,
        observe: Callable[[Iteration], None] = lambda _: None,
        trace: Callable[[Message], None] | None = None,
    ) -> None:
        solver, links = study.settings.solver, study.settings.links
        self._division, self._observe, self._options = study.division, observe, Options()
        self.tree = Tree(self._division.names, self._division.parent, world, trace)
        if solver.method == "admm":
            penalty = None if solver.penalty == "auto" else solver.penalty
            self._options = Options(
                penalty, solver.fast_path, links.faults(self._division), links.on_missing == "stale"
            )
        self._model: Any = None

    def dispatch(self, study: Study, warm: bool = False) -> Dispatch:
        """The study may differ from the first in its loads and forecasts. `warm` starts where the last one ended."""
        if study.settings.solver.method == "central":
            return self.tree.world.from_root(lambda: self.centrally(study))
        with self.tree.world.failing_together():
            region = study.plant.region(self.tree, self._division)
            outcome, model = self._solve(study, region, "admm", self._model if warm else None)
            # A run that was given up has left the agents far from any answer.
            self._model = None if outcome.status == "iteration_limit" else model
            return assemble(region, outcome, study.plant.feeder.number)

    def centrally(self, study: Study) -> Dispatch:
        """In this process alone."""
        return self._solve(study, study.plant.whole(), "central", None)[0]

    def _solve(self, study: Study, region: AnyRegion, method: str, earlier: Any) -> tuple[Dispatch, Model | None]:
        settings = study.settings
        solver = settings.solver.model_copy(update={"method": method})
        draw = planning_draw(settings, study.measured, len(study.plant.feeder.name))
        trial = make_trial(study, region, solver.model)
        task = Task(region, trial, draw, settings.risk, solver, self._options, settings.is_responsive, self._observe)
        if settings.control.mode == "tracking":
            return Tracking(task, region).run() if isinstance(region, Region) else track_by_passes(task), None
        model = (
            BalancedModel(task, region, earlier)
            if isinstance(region, Region)
            else UnbalancedModel(task, region, earlier)
        )
        return Planning(task, model).run(), model
