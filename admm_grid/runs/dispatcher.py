"""Dispatching a feeder study: once, or again and again as its forecasts change."""

from collections.abc import Callable
from typing import Any

from admm_grid.dispatch.outcome import Dispatch, DispatchInputs, NetworkModel, assemble
from admm_grid.dispatch.planning import Planning
from admm_grid.network.hosted import HostedAreas
from admm_grid.study.study import Study
from agents import Iteration, Message
from agents.ranks import World
from agents.settings import ConsensusOptions
from agents.tree import Tree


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
        self._area_tree, self._observe, self._options = study.area_tree, observe, ConsensusOptions()
        self.tree = Tree(self._area_tree.names, self._area_tree.parent, world, trace)
        if solver.method == "admm":
            penalty = None if solver.penalty == "auto" else solver.penalty
            faults = links.faults(self._area_tree)
            self._options = ConsensusOptions(penalty, solver.fast_path, faults, links.on_missing == "stale")
        self._model: Any = None

    def dispatch(self, study: Study, warm: bool = False) -> Dispatch:
        """The study may differ from the first in its loads and forecasts. `warm` starts where the last one ended."""
        if study.settings.solver.method == "central":
            return self.tree.world.from_root(lambda: self.centrally(study))
        with self.tree.world.failing_together():
            hosted = study.per_unit.host(self.tree, self._area_tree)
            outcome, model = self._solve(study, hosted, "admm", self._model if warm else None)
            # A run that was given up has left the agents far from any answer.
            self._model = None if outcome.status == "iteration_limit" else model
            return assemble(hosted, outcome, study.per_unit.feeder.number)

    def centrally(self, study: Study) -> Dispatch:
        """In this process alone."""
        return self._solve(study, study.per_unit.whole(), "central", None)[0]

    def _solve(
        self, study: Study, hosted: HostedAreas, method: str, earlier: Any
    ) -> tuple[Dispatch, NetworkModel | None]:
        settings = study.settings
        solver = settings.solver.model_copy(update={"method": method})
        draw = study.sample_plan()
        loop = study.closed_loop(hosted, solver.model)
        inputs = DispatchInputs(
            hosted, loop, draw, settings.risk, solver, self._options, settings.is_responsive, self._observe
        )
        if settings.control.mode == "tracking":
            return study.per_unit.track(inputs), None
        model = study.per_unit.model(inputs, earlier)
        return Planning(inputs, model).run(), model
