"""Reading a study."""

import os
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, cast

from admm_grid.control.online import Controller
from admm_grid.control.policies import POLICY_NAMES, Policy
from admm_grid.dispatch.settings import TEXTBOOK
from admm_grid.errors import InputError
from admm_grid.network.circuit import Circuit
from admm_grid.network.feeder import connected_graph
from admm_grid.network.model import Network
from admm_grid.powerflow.own_function import AreaFunction
from admm_grid.readers.cases import read_case
from admm_grid.readers.pandapower import is_pandapower, pandapower_name
from admm_grid.risk.measured import read_measured
from admm_grid.study.batteries import resolved_batteries
from admm_grid.study.case import FeederCase
from admm_grid.study.checking import check
from admm_grid.study.device_tables import inline_tables
from admm_grid.study.document import Document, SettingError, read_document
from admm_grid.study.own_code import (
    check_classes,
    check_controllers,
    with_functions,
    with_hook,
    with_parameters,
)
from admm_grid.study.references import inline_references
from admm_grid.study.resolving import SettingsResolver, own_inverters
from admm_grid.study.samples import planning_draw
from admm_grid.study.settings import ONLINE, USUAL_CONTROLLERS, StudySettings
from admm_grid.study.study import NO_INVERTERS, Study, feeder_case
from admm_grid.study.unused_columns import feeder_column_notes, grid_column_notes
from agents.algorithms import BUILT_IN, Algorithm
from agents.comm.hooks import Hook

# An override of such a key applies to every row.
BY_ROW = ("inverter.", "battery.")


def load_study(
    source: str | PathLike[str] | Mapping[str, Any],
    overrides: Mapping[str, object] | None = None,
    *,
    policies: Mapping[str, Policy] | None = None,
    algorithms: Mapping[str, type[Algorithm]] | None = None,
    controllers: Mapping[str, type[Controller]] | None = None,
    objectives: Mapping[str, AreaFunction] | None = None,
    limits: Mapping[str, AreaFunction] | None = None,
    hooks: Mapping[str, type[Hook]] | None = None,
) -> Study:
    """Read and check a study: a TOML file, a bundled name, a mapping with the same tables, or a pandapower network.

    `overrides` replace single keys, as in `{"risk.epsilon": 0.1}`. `policies` are your own control laws, by the names
    that inverters give as their `policy`. Likewise, `solver.method` may name one of your `algorithms`,
    `simulation.controllers` your `controllers`, `solver.objective` one of your `objectives`, `solver.limits` your
    `limits`, and `links.hook` one of your `hooks`. Raises `InputError` on any fault.
    """
    document, policies = read_document(source), dict(policies or {})
    if taken := set(policies) & set(POLICY_NAMES):
        raise InputError(f"policies: '{taken.pop()}' is the name of a built-in policy; choose another.")
    check_classes("algorithms", algorithms := algorithms or {}, Algorithm, ["admm", "central", TEXTBOOK, *BUILT_IN])
    check_classes("controllers", controllers := controllers or {}, Controller, [*USUAL_CONTROLLERS, *ONLINE, *policies])
    check_classes("hooks", hooks := hooks or {}, Hook, ())
    for key, value in (overrides or {}).items():
        if not key.startswith(BY_ROW):
            document.override(key, value)
    inline_tables(document)
    case = feeder_case(network := _network(document))
    if not (document.tables.get("inverter") or "transmission" in document.tables):
        document.tables["inverter"] = own_inverters(case)
    if not ("battery" in document.tables or "transmission" in document.tables):
        document.tables["battery"] = [dict(battery.columns) for battery in network.batteries]
    for key, value in (overrides or {}).items():
        if key.startswith(BY_ROW):
            document.override(key, value)
    inline_references(document, case)
    settings = check(document, StudySettings)
    errors, folder = settings.uncertainty, document.folder_of("uncertainty", "table")
    measured = None if errors.table is None else read_measured(folder / errors.table, errors)
    try:
        solver = with_functions(settings.solver, objectives := objectives or {}, limits := limits or {})
        settings = settings.model_copy(
            update={"solver": with_parameters(solver, algorithms), "links": with_hook(settings.links, hooks)}
        )
        check_controllers(settings.simulation)
        named = [folder / (errors.table or ""), document.folder_of("network", "case") / settings.network.case]
        sources = tuple(path.absolute() for path in (*document.sources, *named) if os.path.isfile(path))  # noqa: PTH113
        study = Study(document.name, settings, network, measured, policies, algorithms, controllers, sources)
        study = replace(study, objectives=objectives, limits=limits, hooks=hooks)
        if settings.transmission:
            return _checked_grid(study)
        return _checked_feeder(document, study, case)
    except SettingError as error:
        raise document.error(error.key, str(error)) from None


def _network(document: Document) -> Network | Circuit:
    table = document.tables.get("network")
    net = table.get("case") if isinstance(table, dict) else None
    if is_pandapower(net):
        document.tables["network"]["case"] = pandapower_name(net)
    early = check(
        replace(document, tables=document.tables | {"inverter": [], "battery": [], "control": {}}), StudySettings
    )
    if is_pandapower(net) and early.transmission:
        raise document.error(("transmission",), "a meshed-grid OPF takes a MATPOWER case, not a pandapower network.")
    switchable = early.network.switchable if early.network.regulators == "optimised" else []
    return read_case(net, document.folder_of("network", "case"), bool(early.transmission), switchable)


def _checked_grid(study: Study) -> Study:
    if study.settings.battery:
        raise SettingError(("battery",), "batteries belong in a feeder study, with no [transmission] table.")
    if study.measured:
        study = _noted(study, grid_column_notes(cast(Network, study.network), study.settings, study.measured))
    connected_graph(study.problem.grid.network)
    return study


def _noted(study: Study, notes: list[str]) -> Study:
    """Notes on the table are stored with it, for every later use of the study."""
    measured = study.measured and replace(study.measured, notes=(*study.measured.notes, *notes))
    return replace(study, measured=measured)


def _checked_feeder(document: Document, study: Study, case: FeederCase) -> Study:
    if study.settings.wind:
        raise document.error(("wind",), "wind farms belong in a study with a [transmission] table.")
    _check_fixed_iterations(study.settings)
    policies = [*POLICY_NAMES, *study.policies]
    if not (study.settings.inverter or study.has_time_series or study.settings.network.regulators == "optimised"):
        raise document.error(("inverter",), NO_INVERTERS)
    settings = SettingsResolver(document, study.settings, case, study.measured, policies).resolved()
    settings = settings.model_copy(update={"battery": resolved_batteries(document, settings, case, study.network)})
    study = replace(study, settings=settings)
    if study.measured:
        study = _noted(study, feeder_column_notes(case, settings, study.measured))
    # A loop, an island and too few samples are bad input too, so find them now.
    buses = len(study.per_unit.feeder.name)
    if study.objective.needs_price and study.price_per_mwh is None:
        cause = "the cost needs a price: set solver.price_per_mwh, or give the table a column price_per_mwh."
        raise document.error(("solver", "objective"), cause)
    # But a time series may be meant for a simulation, which draws no samples from it.
    if not (study.measured and study.measured.has_times):
        planning_draw(settings, study.measured, buses)
    try:
        if settings.solver.method != "central":
            settings.links.faults(study.area_tree)
    except LookupError as error:
        raise document.error(("links",), str(error)) from None
    return study


def _check_fixed_iterations(settings: StudySettings) -> None:
    needing_passes = {
        f'risk.method = "{settings.risk.method}"': settings.risk.method in ("tuned", "joint"),
        'control.curtailment = "fair"': settings.control.curtailment == "fair",
        'control.mode = "tracking"': settings.control.mode == "tracking",
        'network.regulators = "optimised"': settings.network.regulators == "optimised",
    }
    for setting, is_set in needing_passes.items():
        if is_set and settings.solver.fixed_iterations:
            cause = f"{setting} needs passes between the iterations, which solver.iterations rules out."
            raise SettingError(("solver", "iterations"), cause)
