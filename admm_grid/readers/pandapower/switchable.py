"""Transformers and shunts that have no controller, but that a plan may set."""

from dataclasses import replace
from typing import Any

from admm_grid.errors import InputError
from admm_grid.network.model import Network, SwitchedShunt, TapChanger
from admm_grid.readers.pandapower.branches import RatedBranches
from admm_grid.readers.pandapower.checks import column, flag
from admm_grid.readers.pandapower.controllers import TapControl
from admm_grid.readers.pandapower.taps import Tap, tap_changers
from admm_grid.wording import suggestion

# In pu: a band that no voltage leaves.
ANY_VOLTAGE = 0.0, 10.0


def with_switchable(network: Network, net: Any, names: tuple[str, ...], rated: RatedBranches) -> Network:
    known = {f"{kind} {number}": (kind, number) for kind in ("trafo", "trafo3w", "shunt") for number in net[kind].index}
    for name in names:
        where = f"{network.name}: network.switchable names '{name}'"
        if name not in known:
            raise InputError(
                f"{where}, which is no trafo or shunt; {suggestion(name, list(known)[:20] or ['trafo 0'])}"
            )
        kind, number = known[name]
        try:
            if kind == "shunt":
                network = replace(network, switched_shunts=(*network.switched_shunts, _shunt(net, number, network)))
            elif all(changer.name != name for changer in network.tap_changers):
                changer = _tap(net, TapControl(-1, kind, number, "lv", *ANY_VOLTAGE, (0.0,)), rated, network)
                network = replace(network, tap_changers=(*network.tap_changers, changer))
        except LookupError as cause:
            raise InputError(f"{where}, but {cause}.") from None
    return network


def _tap(net: Any, control: TapControl, rated: RatedBranches, network: Network) -> TapChanger:
    tap = Tap(net, control)
    if cause := tap.why_idle(net, network.buses.name) or tap.why_held():
        raise LookupError(cause)
    if not (changers := tap_changers(net, [tap], rated, network.buses.name)[0]):
        raise LookupError("its tapped winding is cut off or bridged")
    return changers[0]


def _shunt(net: Any, number: int, network: Network) -> SwitchedShunt:
    row = net.shunt.loc[[number]]
    bus, step = int(row.bus.iloc[0]), float(column(row, "step", 1.0)[0])
    if not flag(row, "in_service", True).iloc[0] or bus not in network.buses.name:
        raise LookupError("it is out of service, or no source reaches it; to have it start off, give it step = 0")
    if step not in (0, 1) or column(row, "max_step", 1.0)[0] > 1 or flag(row, "step_dependency_table").iloc[0]:
        raise LookupError("it has several steps; give each step a shunt of its own")
    kv = float(net.bus.vn_kv[bus])
    admittance = complex(row.p_mw.iloc[0], -row.q_mvar.iloc[0]) * (kv / column(row, "vn_kv", kv)[0]) ** 2 / net.sn_mva
    return SwitchedShunt(f"shunt {number}", network.buses.name.index(bus), admittance.real, admittance.imag, step == 1)
