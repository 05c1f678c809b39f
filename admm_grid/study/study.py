"""A study: checked settings, with the data that they name."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any, cast

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.control.equilibrium import Controls
from admm_grid.control.online import Controller
from admm_grid.control.policies import Policy
from admm_grid.dispatch.feeder import PerUnitFeeder
from admm_grid.dispatch.objectives import OBJECTIVES
from admm_grid.dispatch.objectives.objective import Bases, Objective
from admm_grid.dispatch.objectives.own import OwnObjective
from admm_grid.dispatch.settings import OWN_METHODS
from admm_grid.errors import InputError
from admm_grid.network.circuit import Circuit
from admm_grid.network.hosted import HostedAreas, PhaseAreas
from admm_grid.network.inverters import battery_inverters
from admm_grid.network.model import Network
from admm_grid.network.partition import AreaTree, has_hub
from admm_grid.powerflow.area_view import Viewpoints
from admm_grid.powerflow.own_function import AreaFunction, OwnFunction
from admm_grid.risk.closed_loop import INVERTER_LIMITS, NETWORK_LIMITS, ClosedLoop
from admm_grid.risk.measured import MeasuredTable
from admm_grid.risk.own_limits import OwnLimits
from admm_grid.risk.sampling import Forecast, Purpose, SamplePlan
from admm_grid.study.balanced import BalancedCase
from admm_grid.study.case import FeederCase
from admm_grid.study.checking import check
from admm_grid.study.document import SettingError, read_document
from admm_grid.study.grid_problem import make_problem
from admm_grid.study.own_code import CodeFiles
from admm_grid.study.samples import forecast_rows, planning_draw
from admm_grid.study.settings import StudySettings
from admm_grid.study.storage import decode, encode
from admm_grid.study.unbalanced import UnbalancedCase
from admm_grid.transmission.grid import GridProblem
from admm_grid.wording import listed
from agents.algorithms import BUILT_IN, Algorithm
from agents.comm.hooks import Hook, Hooks

NO_INVERTERS = "no inverters; name a table in network.inverters or add [[inverter]] entries."
OWN_CODE = ("policies", "algorithms", "controllers", "objectives", "limits", "hooks")


def feeder_case(network: Network | Circuit) -> FeederCase:
    """The one place that asks which kind of feeder it has."""
    return UnbalancedCase(network) if isinstance(network, Circuit) else BalancedCase(network)


@dataclass(frozen=True, eq=False)
class Study:
    """Made by `load_study`. It holds all its data, and no longer needs its files."""

    name: str
    settings: StudySettings
    network: Network | Circuit = field(repr=False)
    measured: MeasuredTable | None = field(default=None, repr=False)
    policies: Mapping[str, Policy] = field(default_factory=dict, repr=False)
    algorithms: Mapping[str, type[Algorithm]] = field(default_factory=dict, repr=False)
    controllers: Mapping[str, type[Controller]] = field(default_factory=dict, repr=False)
    sources: tuple[Path, ...] = field(default=(), repr=False)
    """The files that it was read from, which no result may replace."""
    objectives: Mapping[str, AreaFunction] = field(default_factory=dict, repr=False)
    limits: Mapping[str, AreaFunction] = field(default_factory=dict, repr=False)
    hooks: Mapping[str, type[Hook]] = field(default_factory=dict, repr=False)
    drives_batteries: bool = field(default=False, repr=False)
    """Whether the batteries' inverters follow the study's own in its feeder. Only some controllers have them."""
    draw: SamplePlan | None = field(default=None, repr=False)
    """In place of the samples that its settings call for."""

    @property
    def algorithm(self) -> type[Algorithm] | None:
        """None for our own ADMM, and for the central method."""
        name, known = self.settings.solver.method, {**BUILT_IN, **self.algorithms}
        if name not in (*OWN_METHODS, *known):
            raise InputError(f"The algorithm '{name}' is Python code; pass it as algorithms={{'{name}': its class}}.")
        return known.get(name)

    @property
    def lacks_repair(self) -> bool:
        """Whether its algorithm goes on with stale messages, and has no way to mend what those do."""
        links, algorithm = self.settings.links, self.algorithm
        is_stale = links.on_missing == "stale" and bool(links.loss or links.max_delay or links.down or links.silent)
        return is_stale and algorithm is not None and not algorithm.repairs_stale

    def hooks_at(self, area_tree: AreaTree) -> Hooks | None:
        links = self.settings.links
        if links.hook and links.hook not in self.hooks:
            raise InputError(f"The hook '{links.hook}' is Python code; pass it as hooks={{'{links.hook}': its class}}.")
        return (
            Hooks(self.hooks[links.hook], links.parameters or {}, links.hooked_agents(area_tree))
            if links.hook
            else None
        )

    @cached_property
    def objective(self) -> Objective:
        per_unit, name = self.per_unit, self.settings.solver.objective
        buses, price = int(per_unit.feeder.is_live.sum()), self.price_per_mwh or 0.0
        bases = Bases(1000 * per_unit.base_mva, buses, per_unit.net_demand(), price)
        if name in OBJECTIVES:
            return OBJECTIVES[name](bases)
        function = OwnFunction("objective", name, self.objectives.get(name))
        return OwnObjective(bases, function, self._viewpoints, cast(PhaseAreas, per_unit.whole()))

    @cached_property
    def price_per_mwh(self) -> float | None:
        """At the forecast. A table's column goes before the key."""
        if self.measured and (prices := self.measured.price_per_mwh) is not None:
            return float(prices[forecast_rows(self.settings, self.measured, len(self.per_unit.feeder.name))].mean())
        return self.settings.solver.price_per_mwh

    @property
    def missing_functions(self) -> list[OwnFunction]:
        """The user's own, of which a stored study has only the names."""
        solver = self.settings.solver
        known = {**OBJECTIVES, **self.objectives}
        objective = [] if solver.objective in known else [OwnFunction("objective", solver.objective, None)]
        return objective + [OwnFunction("limit", name, None) for name in solver.limits if name not in self.limits]

    @cached_property
    def _viewpoints(self) -> Viewpoints:
        owner, numbers = self.partitioned().owner, self.per_unit.feeder.number
        return Viewpoints(owner[np.argsort(numbers)], 1000 * self.per_unit.base_mva)

    def central_areas(self) -> AreaTree:
        """The blocks of the central method's problem. The user's own functions are of the agents' areas."""
        return self.partitioned() if self.settings.solver.has_own_functions else self.per_unit.central_areas()

    @cached_property
    def per_unit(self) -> PerUnitFeeder:
        case, batteries = feeder_case(self.network), self.settings.battery
        per_unit = case.per_unit(self.settings, self.measured)
        if not self.drives_batteries:
            return per_unit
        legs = case.legs([battery.inverter for battery in batteries], per_unit.feeder)
        return per_unit.with_inverters(battery_inverters(batteries, per_unit.feeder.name, per_unit.base_mva), legs)

    @property
    def has_time_series(self) -> bool:
        return bool(self.network.profiles or (self.measured and self.measured.has_times))

    @cached_property
    def problem(self) -> GridProblem:
        """What a transmission study has in place of a feeder."""
        return make_problem(cast(Network, self.network), self.settings, self.measured)

    @cached_property
    def area_tree(self) -> AreaTree:
        """Who the agents are. The central method has one."""
        return self.per_unit.divide([]) if self.settings.solver.method == "central" else self.partitioned()

    def partitioned(self) -> AreaTree:
        """By `solver.partition`."""
        solver = self.settings.solver
        if solver.partition != "auto":
            return self.per_unit.divide(solver.partition)
        downstream, links = self.per_unit.divide("inverter"), self.settings.links
        # Links that a study names are those between the inverters' own areas.
        is_shared_out = has_hub(downstream) and not (links.down or links.silent)
        return self.per_unit.divide("nearest") if is_shared_out else downstream

    @property
    def notes(self) -> list[str]:
        """What the user should know of how a feeder study's files were read."""
        frozen = self.per_unit.switches and self.settings.network.regulators == "frozen"
        note = "The regulators and capacitors are frozen where their controls leave them at the file's own loads."
        notes = [*self.per_unit.notes, *(self.measured.notes if self.measured else ()), *([note] if frozen else [])]
        if self.settings.network.regulators == "optimised" and not self.per_unit.switches:
            notes.append(
                "There are no taps or capacitors to optimise: none has a control, or is in network.switchable."
            )
        if (links := self.settings.links).hook:
            where = listed(links.hooked, "agent", "agents") if links.hooked else "every agent"
            notes.append(f"The hook '{links.hook}' sees the messages of {where}, and may change them.")
        if (feeder := self.per_unit.feeder).is_dead.any():
            cores = listed(feeder.name[feeder.is_dead], "node", "nodes")
            notes.append(f"No voltage limit applies at {cores}: nothing feeds these conductors, and they feed nothing.")
        return notes

    def sample_plan(self) -> SamplePlan:
        try:
            return self.draw or planning_draw(self.settings, self.measured, len(self.per_unit.feeder.name))
        except SettingError as error:
            raise InputError(f"{self.name}, {'.'.join(map(str, error.key))}: {error}") from None

    def closed_loop(self, hosted: HostedAreas | None = None, model: str = "ac") -> ClosedLoop:
        """The network, controls and forecasts of these areas, or of the whole feeder."""
        per_unit, control = self.per_unit, self.settings.control
        hosted = hosted or per_unit.whole()
        feeder, units, ratio = hosted.feeder, hosted.inverters, np.abs(hosted.feeder.ratio)
        children_only = control.droop_flow == "children"
        own = [
            OwnFunction("limit", name, self.limits[name]) for name in self.settings.solver.limits if name in self.limits
        ]
        return ClosedLoop(
            hosted=hosted,
            flow=per_unit.power_flow(hosted, model),
            controls=Controls(
                units, per_unit.base_mva, children_only, self.policies, control.capping, self.settings.is_responsive
            ),
            pv=Forecast.of(units.name, units.forecast, units.number.tolist(), per_unit.measured_pv),
            load=Forecast.of(hosted.loads.name, hosted.loads.power, hosted.loads.name, per_unit.measured_load),
            u_min=np.where(feeder.is_limited, (feeder.v_min / ratio) ** 2, -np.inf),
            u_max=np.where(feeder.is_limited, (feeder.v_max / ratio) ** 2, np.inf),
            rating=hosted.lines.rating,
            jointly=NETWORK_LIMITS + (() if self.settings.risk.inverter_epsilon else INVERTER_LIMITS),
            acting_switches=len(per_unit.switches) if self.settings.network.regulators == "auto" else 0,
            own_limits=OwnLimits(own, self._viewpoints, cast(PhaseAreas, hosted)) if own else None,
        )

    def under(self, load: Complex, pv: Array, positions: Array, price_per_mwh: float | None) -> "Study":
        """The same feeder study with these forecasts, per unit, in place of its table, and these switch positions."""
        study = replace(self, measured=None)
        vars(study)["price_per_mwh"] = price_per_mwh
        vars(study)["per_unit"] = replace(self.per_unit.under(load, pv, positions), measured_pv={}, measured_load={})
        return study

    def with_samples(self, pv: Array, load: Complex) -> "Study":
        """After `under`: with these columns, per unit, as all its samples, whose quantiles then give the margins."""
        count, names = pv.shape[1], self.per_unit.area.loads.name
        errors = self.settings.uncertainty.model_copy(update={"pv_sigma": 0.0, "load_sigma": 0.0})
        draw = SamplePlan(errors, Purpose.PLANNING, count, count, np.arange(count))
        risk = self.settings.risk
        risk = risk.model_copy(update={"method": "quantile"}) if risk.method == "gaussian" else risk
        study = replace(self, settings=self.settings.model_copy(update={"risk": risk}), draw=draw)
        by_load = dict(zip(names, load, strict=True))
        per_unit = replace(self.per_unit, measured_pv=dict(enumerate(pv)), measured_load=by_load)
        vars(study).update(per_unit=per_unit, price_per_mwh=self.price_per_mwh)
        return study

    def __getstate__(self) -> dict[str, Any]:
        """The user's code may not survive pickling; every rank has its own."""
        state = {name: value for name, value in vars(self).items() if name not in ("objective", "_viewpoints")}
        return state | {name: {} for name in OWN_CODE if not isinstance(getattr(self, name), CodeFiles)}

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The resolved settings and the input data, as JSON values."""
        inputs = {
            "name": self.name,
            "network": encode(replace(self.network, profiles={})),
            "measured": encode(self.measured),
        }
        return self.settings.model_dump(exclude_none=True), inputs

    def fingerprint(self, purpose: object) -> str:
        """Equal for runs that must find the same: of all the settings, data and code, wherever they came from."""
        resolved, inputs = self.to_stored()
        del resolved["network"]["case"], inputs["name"], inputs["network"]["name"]
        del inputs["network"]["coordinates"], inputs["network"]["lengths_km"]
        resolved["uncertainty"].pop("table", None)
        solver = self.settings.solver
        used = [(self.algorithms, solver.method), (self.objectives, solver.objective)]
        used += [(self.hooks, self.settings.links.hook or "")]
        used += [(self.limits, name) for name in solver.limits]
        source = [code.sources[name][1] for code, name in used if isinstance(code, CodeFiles) and name in code]
        return sha256(
            json.dumps([resolved, inputs, purpose, *source], sort_keys=True, default=repr).encode()
        ).hexdigest()[:24]

    @classmethod
    def from_stored(cls, resolved: Mapping[str, Any], inputs: Mapping[str, Any]) -> "Study":
        settings = check(read_document(resolved), StudySettings)
        measured = inputs["measured"] and decode(MeasuredTable, inputs["measured"])
        stored = inputs["network"]
        network: Network | Circuit = decode(Circuit, stored) if "stamps" in stored else decode(Network, stored)
        return cls(inputs["name"], settings, network, measured)
