"""Dispatching a feeder study: once, or again and again as its forecasts change."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from admm_grid.arrays import Array, Index
from admm_grid.control.equilibrium import SetPoints
from admm_grid.dispatch.bounds import no_limits
from admm_grid.dispatch.limits import limit_kinds
from admm_grid.dispatch.outcome import Dispatch, DispatchInputs, Occasion, assemble
from admm_grid.dispatch.planning import Planning
from admm_grid.dispatch.solver import dead_links
from admm_grid.errors import HAS_PLAN, ConvergenceError, InputError
from admm_grid.network.hosted import HostedAreas
from admm_grid.study.study import NO_INVERTERS, Study
from agents import Iteration, Message
from agents.comm.faults import PERFECT
from agents.comm.traffic import Traffic
from agents.comm.tree import DeadLinkError, Tree
from agents.errors import LocalSolveError
from agents.inspection import Record
from agents.mpi.ranks import World


class Dispatcher:
    """A study's agents on the ranks of a world. Every rank calls it, and gets the whole feeder's dispatch.

    Ranks beyond the number of agents only wait for that.
    """

    def __init__(
        self,
        study: Study,
        world: World,
        observe: Callable[[Iteration], None] = lambda _: None,
        trace: Callable[[Message], None] | None = None,
        sets_taps: bool = True,
        move_cost: float = 0.0,
    ) -> None:
        self._move_cost, self._occasion = move_cost, Occasion()
        solver, links = study.settings.solver, study.settings.links
        self._world, self._area_tree, self._observe, self._sets_taps = world, study.area_tree, observe, sets_taps
        self._options = solver.options(links.on_missing == "stale")
        names, has_links = self._area_tree.names, solver.method != "central"
        faults = links.faults(self._area_tree) if has_links else PERFECT
        hooks, working = study.hooks_at(self._area_tree) if has_links else None, world.first(len(names))
        self.tree = Tree(names, self._area_tree.parent, working, trace, faults, hooks) if working else None
        self._planning: Planning | None = None

    def dispatch(self, study: Study, warm: bool = False, occasion: Occasion | None = None) -> Dispatch:
        """The study may differ from the first in its loads and forecasts. `warm` starts where the last one ended."""
        self._occasion = occasion or Occasion()
        if study.settings.solver.method == "central":
            return self._world.from_root(lambda: self.centrally(study))
        with self._world.failing_together():
            hosted = study.per_unit.host(self.tree, self._area_tree) if self.tree else None
            part = self._by_agents(study, hosted, self._planning if warm else None) if hosted else None
            return _assembled(study, self._world, hosted, part)

    def centrally(self, study: Study, held_as: Dispatch | None = None) -> Dispatch:
        """In this process alone, and with the switches where a plan has them, if one is given."""
        # The agents' state makes room for it.
        self._planning = None
        areas = study.central_areas()
        hosted = study.per_unit.host(Tree(areas.names, areas.parent, World()), areas)
        is_placed = held_as and held_as.status in HAS_PLAN and study.per_unit.switches
        held = held_as.set_points_of(hosted) if held_as and is_placed else None
        return _assembled(study, World(), hosted, self._solve(study, hosted, "central", None, held)[0])

    def totals(self, buses: Index, figures: Array) -> list[float]:
        """The sum of each row of figures, which the agents of these buses hold, in a pass up and one down."""
        owners, heard = self._area_tree.owner[buses], None
        if self.tree:
            by_agent = figures @ (owners[:, None] == self.tree.hosted)
            heard = self.tree.agree("schedule", [], list(by_agent))
        return self._world.gather(heard)[0]  # type: ignore[return-value]

    def effort(self) -> tuple[int, Traffic]:
        """The iterations and the messages so far, over all ranks."""
        own = self.tree and (self.tree.iteration, self.tree.total_traffic())
        return self._world.gather(own)[0]  # type: ignore[return-value]

    def records(self) -> list[Record]:
        """What the user's code has noted so far, over all ranks, by iteration and then by agent."""
        number = {name: place for place, name in enumerate(self._area_tree.names)}
        found = [record for own in self._world.gather(self.tree.records if self.tree else []) for record in own]
        return sorted(found, key=lambda record: (record.iteration, number[record.agent]))

    def _by_agents(self, study: Study, hosted: HostedAreas, earlier: Planning | None) -> Dispatch:
        solver = study.settings.solver
        hosted.tree.last_iteration = hosted.tree.iteration + max(solver.max_iterations, solver.iterations or 0)
        try:
            # False messages lead to numbers that mean nothing, which the run's outcome tells.
            with np.errstate(all="ignore") if hosted.tree.hooks else nullcontext():
                outcome, planning = self._solve(study, hosted, solver.method, earlier)
        except DeadLinkError:
            outcome, planning = Dispatch.idle(hosted, no_limits(hosted)).given_up(dead_links(hosted.tree)), None
        except (ArithmeticError, LookupError, ValueError, LocalSolveError) as error:
            if not hosted.tree.hooks or isinstance(error, InputError):
                raise
            raise ConvergenceError(
                f"The agents could not go on from what the hook made of their messages: {error}"
            ) from error
        # A run that failed has left the agents far from any answer.
        self._planning = planning if outcome.status in ("converged", "stopped") else None
        return outcome

    def _solve(
        self, study: Study, hosted: HostedAreas, method: str, earlier: Planning | None, held_as: SetPoints | None = None
    ) -> tuple[Dispatch, Planning | None]:
        settings, per_unit = study.settings, study.per_unit
        if not (len(per_unit.inverters.bus) or (per_unit.switches and settings.network.regulators == "optimised")):
            raise InputError(f"{study.name}: {NO_INVERTERS}")
        for function in study.missing_functions:
            raise function.missing()
        inputs = DispatchInputs(
            loop=study.closed_loop(hosted, settings.solver.model),
            objective=study.objective,
            draw=study.sample_plan(),
            risk=settings.risk,
            solver=settings.solver.model_copy(update={"method": method}),
            options=self._options,
            curtailment=settings.control.curtailment,
            relaxes=settings.network.unreachable == "relax",
            sets_taps=self._sets_taps,
            observe=self._observe,
            algorithm=None if method == "central" else study.algorithm,
            chooses_switches=settings.network.regulators == "optimised" and bool(per_unit.switches),
            move_cost=self._move_cost,
            occasion=self._occasion,
            held_as=held_as,
        )
        if settings.control.mode == "tracking":
            return per_unit.track(inputs), None
        planning = Planning(inputs, per_unit, earlier)
        return planning.run(), planning


def _assembled(study: Study, world: World, hosted: HostedAreas | None, part: Dispatch | None) -> Dispatch:
    return assemble(world, hosted, part, study.per_unit.feeder.number, lambda kind: limit_kinds()[kind].rows)
