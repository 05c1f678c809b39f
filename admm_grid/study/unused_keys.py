"""The keys of a study that a run does not use, as they belong to a method that it does not run.

A key at its default changes nothing, so it gets no note. That also keeps a stored study, which has them all, quiet.
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from admm_grid.control.policies import POLICY_NAMES
from admm_grid.dispatch.settings import OWN_METHODS, SCALED, TEXTBOOK
from admm_grid.settings import Section
from admm_grid.study.settings import CONTROLLERS, DISPATCHED, ONLINE, WITH_BATTERIES, StudySettings
from admm_grid.transmission.settings import TransmissionSettings
from admm_grid.wording import listed
from agents.algorithms import BUILT_IN


class KeyUse(NamedTuple):
    keys: str
    """Dotted, and apart by spaces. One may be a whole table."""
    is_met: object
    need: str


# A gain of 0 is a way to say that there is no droop. Older stored studies hold the default partition of their day.
_LIKE_DEFAULTS = (("droop_q", 0), ("partition", "inverter"))
_TABLE_KEYS = "table_scale table_power_factor date_order timezone sampling held_out held_out_days held_out_seed"
_POLICY_KEYS = {
    "inverter.droop_q inverter.droop_p": ("droop",),
    "inverter.power_factor": ("power_factor",),
    "inverter.v_ref_pu": ("voltage", "hybrid", "volt_var", "volt_var_watt"),
    "inverter.v_width_pu": ("voltage", "hybrid"),
    "inverter.loss_weight inverter.voltage_weight": ("hybrid",),
    "control.volt_var_curve control.volt_var_base": ("volt_var", "volt_var_watt"),
    "inverter.volt_var_curve inverter.volt_var_base": ("volt_var", "volt_var_watt"),
    "control.volt_watt_curve control.volt_watt_base": ("volt_watt", "volt_var_watt"),
    "inverter.volt_watt_curve inverter.volt_watt_base": ("volt_watt", "volt_var_watt"),
}
# The policies whose keys a controller reads, where their names differ.
_READS = {"admm_droop": "droop", "incremental_volt_var": "volt_var"}


def unused_in_plan(settings: StudySettings, methods: Collection[str] = ()) -> list[str]:
    """Notes for a solve, or for a comparison of these `methods`. [simulation] is another command's, and gets none."""
    if settings.transmission:
        return _notes(
            settings, [*_of_risk(settings), *_of_errors(settings), *_of_grid(settings, settings.transmission)]
        )
    policies, is_planned = {unit.policy for unit in settings.inverter}, settings.control.mode == "planning"
    uses = [
        KeyUse("battery", all(battery.device for battery in settings.battery), "a simulation"),
        KeyUse("risk control.curtailment", is_planned, 'control.mode = "planning"'),
        KeyUse("inverter.reference_flow_mw inverter.reference_flow_mvar", not is_planned, 'control.mode = "tracking"'),
        *_of_solver(settings, methods or [settings.solver.method], has_online=False),
        *_of_risk(settings),
        *_of_errors(settings),
        *_of_policies(policies, has_own=bool(policies - set(POLICY_NAMES))),
    ]
    return _notes(settings, uses)


def unused_in_simulation(settings: StudySettings, controllers: Collection[str], own: Collection[str]) -> list[str]:
    """Notes for a simulation of these `controllers`. The names in `own` are the user's online controllers."""
    run, dispatches = set(controllers), bool(set(controllers) & set(DISPATCHED))
    has_online, has_own = bool(run & {*ONLINE, *own}), bool(run - {*CONTROLLERS, *ONLINE})
    for_dispatch = "simulation.interval_minutes simulation.forecast simulation.warm_start simulation.errors"
    for_dispatch += " risk uncertainty.samples"
    for_dispatch += "".join(f" solver.{key}" for key in ("method", "model", "tolerance", "max_iterations", "fast_path"))
    uses = [
        *(KeyUse(f"simulation.{name}", name in run, f"the controller {name}") for name in ONLINE),
        KeyUse("simulation.move_cost_kwh", settings.network.regulators == "optimised", "optimised regulators"),
        KeyUse("simulation.horizon_hours", "admm_schedule" in run, "the controller admm_schedule"),
        KeyUse(
            "battery",
            run & set(WITH_BATTERIES) or all(battery.device for battery in settings.battery),
            "the controller admm_schedule or self_consumption",
        ),
        KeyUse("simulation.parameters", run & set(own), "a controller of your own"),
        KeyUse("simulation.storage_efficiency", any(unit.storage_mw for unit in settings.inverter), "storage"),
        KeyUse(for_dispatch, dispatches, "the controller admm, admm_droop or admm_schedule"),
        KeyUse("control.curtailment", dispatches or has_online, "admm, admm_droop or an online controller"),
        *_of_solver(settings, [settings.solver.method] if dispatches else [], has_online),
        *_of_risk(settings),
        *_of_errors(settings),
        *_of_policies({_READS.get(name, name) for name in run}, has_own),
    ]
    return _notes(settings, uses)


def _of_solver(settings: StudySettings, methods: Collection[str], has_online: bool) -> Iterator[KeyUse]:
    run, links = set(methods), settings.links
    for name in BUILT_IN:
        yield KeyUse(f"solver.{name}", name in run, f"the method {name}")
    yield KeyUse("solver.parameters", run - {*OWN_METHODS, *BUILT_IN}, "an algorithm of your own")
    yield KeyUse("solver.price_per_mwh", settings.solver.objective == "cost", 'solver.objective = "cost"')
    is_optimised = settings.network.regulators == "optimised"
    yield KeyUse("network.switchable", is_optimised, 'network.regulators = "optimised"')
    yield KeyUse("solver.penalty", run & {"admm", TEXTBOOK, SCALED}, "the method admm")
    is_accelerated = "admm" in run and (len(run) > 1 or not settings.solver.is_plain)
    yield KeyUse("solver.admm", is_accelerated, 'the method admm with solver.penalty = "auto"')
    yield KeyUse("solver.fast_path solver.max_iterations solver.iterations", run - {"central"}, "a method with agents")
    is_open_ended = not (settings.solver.iterations and run - {"central"})
    yield KeyUse("solver.max_iterations network.unreachable", is_open_ended, "a run with no solver.iterations")
    yield KeyUse("links.hooked links.parameters", links.hook, "links.hook")
    yield KeyUse("solver.partition links", run - {"central"} or has_online, "a method with agents")
    is_random = links.loss or links.max_delay
    yield KeyUse(
        "links.seed", is_random or links.hook or run - {*OWN_METHODS, *BUILT_IN}, "links.loss or links.max_delay"
    )
    yield KeyUse("links.on_missing", is_random or links.down or links.silent, "faults of the links")


def _of_risk(settings: StudySettings) -> Iterator[KeyUse]:
    method, errors = settings.risk.method, settings.uncertainty
    yield KeyUse("risk.confidence", method == "scenario", 'risk.method = "scenario"')
    for_margins = "risk.epsilon risk.inverter_epsilon transmission.generator_epsilon uncertainty.samples"
    for_margins += " transmission.epsilon_by_line transmission.epsilon_by_generator"
    yield KeyUse(for_margins, method != "none", 'a risk.method other than "none"')
    if not settings.transmission:
        is_uncertain = errors.pv_sigma or errors.load_sigma or errors.table
        yield KeyUse(f"{for_margins} risk.method", is_uncertain or method == "none", "forecast errors")


def _of_errors(settings: StudySettings) -> Iterator[KeyUse]:
    errors = settings.uncertainty
    yield KeyUse(" ".join(f"uncertainty.{key}" for key in _TABLE_KEYS.split()), errors.table, "uncertainty.table")
    yield KeyUse("uncertainty.degrees_of_freedom", errors.distribution == "student", "the student distribution")
    yield KeyUse("uncertainty.load_correlation", errors.load_sigma, "uncertainty.load_sigma")
    if not settings.transmission:
        yield KeyUse("uncertainty.pv_correlation", errors.pv_sigma, "uncertainty.pv_sigma")


def _of_policies(policies: set[str], has_own: bool) -> Iterator[KeyUse]:
    """The user's own code is given the measured flow and, if it is a controller, the volt-var settings."""
    yield KeyUse("control.droop_flow", "droop" in policies or has_own, "the policy droop")
    for keys, readers in _POLICY_KEYS.items():
        is_read = policies & set(readers) or (has_own and "volt_var" in readers)
        yield KeyUse(keys, is_read, f"the policy {listed(readers, '', '').strip().replace(' and ', ' or ')}")


def _of_grid(settings: StudySettings, own: TransmissionSettings) -> Iterator[KeyUse]:
    method = settings.risk.method
    yield KeyUse("transmission.joint", method == "joint", 'risk.method = "joint"')
    for_smoothed = "transmission.joint.smoothing_mw transmission.joint.drop_idle"
    yield KeyUse(for_smoothed, own.joint.method != "gaussian", "the smoothed quantile")
    yield KeyUse("transmission.margins.stage", own.model == "soc", "the soc model")
    has_cones = own.model == "soc" and method != "none"
    for_cones = "transmission.margins.beta transmission.margins.beta_by_line transmission.margins.close_cones"
    yield KeyUse(for_cones, has_cones, "margins in the soc model")
    is_recovered = own.margins.stage in (None, "recovered")
    yield KeyUse("transmission.margins.close_cones", is_recovered, 'transmission.margins.stage = "recovered"')
    has_loop = own.model != "dc" and method != "none"
    yield KeyUse("transmission.margins.correct", has_loop, "margins in the soc or ac model")
    yield KeyUse("transmission.covariance_seed", own.load_zeta, "transmission.load_zeta")
    stated = "transmission.covariance transmission.load_zeta uncertainty.pv_sigma uncertainty.load_sigma"
    yield KeyUse(
        f"{stated} uncertainty.pv_correlation", not settings.uncertainty.table, "a grid with no measured table"
    )


def _notes(settings: StudySettings, uses: list[KeyUse]) -> list[str]:
    """One for each need that is not met. A key is named once, for the first."""
    left, idle = list(dict.fromkeys(changed_keys(settings))), dict[str, list[str]]()
    for use in (use for use in uses if not use.is_met):
        scopes = tuple(f"{key}." for key in use.keys.split())
        for key in [key for key in left if f"{key}.".startswith(scopes)]:
            idle.setdefault(use.need, []).append(key)
            left.remove(key)
    return [
        f"Not used: {listed(keys, '', '').strip()}, which {'is' if len(keys) == 1 else 'are'} only for {need}."
        for need, keys in idle.items()
    ]


def changed_keys(section: Section, prefix: str = "") -> Iterator[str]:
    """The dotted keys that differ from their defaults."""
    for name, field in type(section).model_fields.items():
        value: Any = getattr(section, name)
        if isinstance(value, Section):
            yield from changed_keys(value, f"{prefix}{name}.")
        elif name == "inverter":
            for unit in value:
                yield from changed_keys(unit, "inverter.")
        elif value != field.get_default(call_default_factory=True) and (name, value) not in _LIKE_DEFAULTS:
            yield prefix + name
