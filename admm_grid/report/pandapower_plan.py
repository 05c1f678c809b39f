"""A plan in a copy of the pandapower network that it was made for."""

import copy
from typing import Any, cast

from admm_grid.errors import InputError
from admm_grid.network.model import Network
from admm_grid.readers.pandapower import is_pandapower, quietly, read_pandapower
from admm_grid.results.result import Result
from admm_grid.study.case import replaced_devices
from admm_grid.study.study import feeder_case

SCALED_LOADS = ("load", "storage", "motor", "asymmetric_load", "asymmetric_sgen")


def to_pandapower(result: Result, net: Any) -> Any:
    """A copy of `net` with the study's loads, and with the inverters' outputs and caps under the plan at the forecast.

    An inverter that stands for a static generator sets it; any other is added. A cap goes into `max_p_mw`.
    The taps and switched shunts are the plan's, and a tap controller stays in service only if it acted in the study.
    """
    if result.status != "converged" or result.study.settings.transmission:
        raise InputError(f"{result.study.name}: only a feeder's plan that has converged can be put into pandapower.")
    if not is_pandapower(net):
        raise InputError(f"Expected a pandapower network, but got a {type(net).__name__}.")
    network, studied = read_pandapower(net), feeder_case(result.study.network)
    own, theirs = feeder_case(network), {unit.device.name: unit.place for unit in studied.own_inverters()}
    if own.buses != studied.buses or theirs != {unit.device.name: unit.place for unit in own.own_inverters()}:
        raise InputError(f"{network.name} has other buses or static generators than the study {result.study.name}.")
    net = copy.deepcopy(net)
    with quietly():
        _set_loads(net, network, result)
        _set_inverters(net, network, result)
        _set_taps(net, result)
    return net


def _set_loads(net: Any, network: Network, result: Result) -> None:
    """A bus's elements are scaled alike. What that leaves of the study's load becomes a load of its own."""
    import pandapower as pp

    from admm_grid.readers.pandapower.loads import bus_loads

    per_unit, loads = result.study.per_unit, result.study.per_unit.whole().loads
    planned = dict(zip(loads.name, (per_unit.base_mva * loads.power).tolist(), strict=True))
    given = {
        bus: network.base_mva * load
        for bus, load in zip(network.buses.name, network.buses.load, strict=True)
        if bus in net.bus.index
    }
    factors = {
        bus: (planned[bus] / load).real for bus, load in given.items() if load and abs(planned[bus] - load) > 1e-12
    }
    for kind in SCALED_LOADS:
        net[kind]["scaling"] *= net[kind].bus.map(factors).fillna(1.0)
    for bus, load in zip(given, bus_loads(net, list(given)), strict=True):
        if abs(rest := planned[bus] - load) > 1e-10:
            pp.create_load(net, bus, rest.real, rest.imag, name="admm-grid")


def _set_inverters(net: Any, network: Network, result: Result) -> None:
    import pandapower as pp

    units = result.study.settings.inverter
    replaced = {device.name: int(device.name.split()[1]) for device in replaced_devices(feeder_case(network), units)}
    for index in replaced.values():
        # A standby draw is no part of the inverter, and stays.
        scaling = net.sgen.scaling[index]
        net.sgen.loc[index, ["p_mw", "q_mvar"]] = (
            net.sgen.p_mw[index] if scaling * net.sgen.p_mw[index] < 0 else 0.0,
            0.0,
        )
    for unit, row in zip(units, result.inverters, strict=True):
        if unit.device is None:
            index = pp.create_sgen(net, row.bus, 0.0, sn_mva=row.rating_mva, name="admm-grid")
        else:
            index = replaced[unit.device]
        scaling = net.sgen.scaling[index] or 1.0
        net.sgen.loc[index, ["p_mw", "q_mvar", "scaling"]] = (
            net.sgen.p_mw[index] + row.p_mw / scaling,
            row.q_mvar / scaling,
            scaling,
        )
        if row.p_limit_mw is not None:
            net.sgen.loc[index, "max_p_mw"] = row.p_limit_mw / scaling


def _set_taps(net: Any, result: Result) -> None:
    from pandapower.control import TrafoController

    from admm_grid.readers.pandapower.controllers import read_controllers
    from admm_grid.readers.pandapower.taps import add_controller

    network, planned = cast(Network, result.study.network), {row.name: row.tap for row in result.regulators}
    for name, position in (network.settled_taps | planned).items():
        kind, index = name.split()
        if int(index) not in net[kind].index:
            raise InputError(f"This network has no {name}, whose tap the study {result.study.name} sets.")
        net[kind].loc[int(index), "tap_pos"] = position
    for bank in result.capacitors:
        net.shunt.loc[int(bank.name.split()[1]), "step"] = int(bank.closed)

    acting = planned if result.study.settings.network.regulators == "auto" else {}
    controls, _ = read_controllers(net, result.study.name)
    held = {control.controller for control in controls if control.transformer not in acting}
    kept = {control.controller for control in controls} - held
    for index, controller in net.controller.object.items():
        if isinstance(controller, TrafoController) and index not in kept:
            net.controller.loc[index, "in_service"] = False
    # One controller may have several transformers, of which only some are held.
    for control in controls:
        if control.controller in held and control.transformer in acting:
            add_controller(net, control)
