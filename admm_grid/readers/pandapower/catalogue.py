"""The functions of `pandapower.networks` that a case's name may call, and the argument that each variant sets."""

from typing import TypeAlias

Variants: TypeAlias = dict[str, tuple[str, object]]


def _values(argument: str, words: str) -> Variants:
    return {word: (argument, word) for word in words.split()}


_PLAIN_FEEDERS = """
    case33bw create_cigre_network_lv example_simple example_multivoltage
    panda_four_load_branch four_loads_with_branches_out simple_four_bus_system simple_mv_open_ring_net
    create_kerber_landnetz_freileitung_1 create_kerber_landnetz_freileitung_2 create_kerber_landnetz_kabel_1
    create_kerber_landnetz_kabel_2 create_kerber_dorfnetz create_kerber_vorstadtnetz_kabel_1
    create_kerber_vorstadtnetz_kabel_2 kb_extrem_landnetz_freileitung kb_extrem_landnetz_kabel
    kb_extrem_landnetz_freileitung_trafo kb_extrem_landnetz_kabel_trafo kb_extrem_dorfnetz kb_extrem_dorfnetz_trafo
    kb_extrem_vorstadtnetz_1 kb_extrem_vorstadtnetz_2 kb_extrem_vorstadtnetz_trafo_1 kb_extrem_vorstadtnetz_trafo_2
"""
_TRANSMISSION = """
    create_cigre_network_hv case4gs case5 case6ww case9 case11_iwamoto case14 case24_ieee_rts case30 case_ieee30 case39
    case57 case89pegase case118 case145 case_illinois200 case300 case1354pegase case1888rte case2848rte case2869pegase
    case3120sp case6470rte case6495rte case6515rte case9241pegase GBreducednetwork GBnetwork iceland
"""
FEEDERS: dict[str, Variants] = {
    "mv_oberrhein": _values("scenario", "load generation") | {"substations": ("include_substations", True)},
    "lv_schutterwald": {"heat_pumps": ("include_heat_pumps", True)},
    "create_cigre_network_mv": _values("with_der", "pv_wind all"),
    "ieee_european_lv_asymmetric": _values("scenario", "on_peak_566 off_peak_1 off_peak_1440"),
    "create_synthetic_voltage_control_lv_network": _values(
        "network_class", "rural_1 rural_2 village_1 village_2 suburb_1"
    ),
    "create_dickert_lv_network": _values("feeders_range", "short middle long")
    | _values("linetype", "cable C&OHL")
    | _values("customer", "single multiple")
    | _values("case", "good average worse"),
    **{name: {} for name in _PLAIN_FEEDERS.split()},
}
NETWORKS: dict[str, Variants] = FEEDERS | {name: {} for name in _TRANSMISSION.split()}
