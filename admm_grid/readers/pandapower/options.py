"""A network's `user_pf_options`, which change what `runpp` computes."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from admm_grid.errors import InputError
from admm_grid.readers.pandapower.checks import MAX_MAGNITUDE, ElementTable, column
from admm_grid.tables.text import quoted
from admm_grid.wording import listed

# With the defaults of `runpp`.
HONOURED: dict[str, Any] = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "voltage_depend_loads": True,
    "switch_rx_ratio": 2.0,
    "trafo_model": "t",
    "trafo_loading": "current",
    "trafo3w_losses": "hv",
}
CHOICES = {
    "trafo_model": ("t", "pi"),
    "trafo_loading": ("current", "power"),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
}
REFUSED = {
    "tdpf": "give the lines a temperature_degree_celsius and set consider_line_temperature",
    "distributed_slack": "give each gen its share as p_mw",
}
# How the answer is found, not what it is. Tap controllers run whatever `run_control` says.
IDLE = """
    algorithm init init_vm_pu init_va_degree init_results max_iteration tolerance_mva numba lightsim2grid recycle
    use_umfpack permc_spec v_debug only_v_results check_connectivity copy_constraints_to_ppc run_control
    tdpf_delay_s tdpf_update_r_theta
"""
# Any other value of these gets the note of an unknown option.
ASSUMED = {"ac": True, "mode": "pf", "delta": 0, "delta_q": 0}


def read_options(net: Any, case: str) -> tuple[dict[str, Any], list[str]]:
    """Arguments for `runpp`, and notes."""
    given = net.get("user_pf_options") or {}
    if not isinstance(given, Mapping):
        raise InputError(f"{case}: user_pf_options must hold options by their names.")
    for key, remedy in REFUSED.items():
        if given.get(key) and (key != "distributed_slack" or _shares_the_slack(net)):
            raise InputError(f"{case}: user_pf_options: {key} is not supported; turn it off, or {remedy}.")
    options = HONOURED | {key: _checked(case, key, value) for key, value in given.items() if key in HONOURED}
    if options["consider_line_temperature"]:
        net.line["temperature_degree_celsius"] = degrees = column(net.line, "temperature_degree_celsius")
        cause = "consider_line_temperature in user_pf_options needs it"
        wrong = net.line.in_service & ~np.isfinite(degrees)
        ElementTable(case, "line", net.line).refuse(wrong, "temperature_degree_celsius", cause)
    known = {*HONOURED, *REFUSED, *IDLE.split()}
    unused = [key for key, value in given.items() if key not in known and (key, value) not in ASSUMED.items()]
    return options, [f"Not used from user_pf_options: {listed(unused, '', '').strip()}."] if unused else []


def _shares_the_slack(net: Any) -> bool:
    grids, others = (
        sum(np.count_nonzero(column(net[kind][net[kind].in_service], "slack_weight", 0.0)) for kind in kinds)
        for kinds in (["ext_grid"], ["gen", "xward"])
    )
    return bool(others or grids > 1)


def _checked(case: str, key: str, value: Any) -> Any:
    if key in CHOICES:
        if str(value).lower() in CHOICES[key]:
            return str(value).lower()
        expected = " or ".join(CHOICES[key])
    elif key == "switch_rx_ratio":
        if isinstance(value, Real) and 0 <= float(value) < MAX_MAGNITUDE:
            return float(value)
        expected = "a number, not negative"
    else:
        if isinstance(value, Real | np.bool_):
            return value
        # Among the user's options, `runpp` takes "auto" for true.
        if (key, value) == ("calculate_voltage_angles", "auto"):
            return True
        expected = "True or False"
    raise InputError(f"{case}: user_pf_options: {key} is {quoted(str(value))}; expected {expected}.")
