"""What becomes of every table and column of a pandapower network. Any other is reported in a note."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Columns:
    """Names between blanks. All but the last two kinds are honoured."""

    buses: str = ""
    positive: str = ""
    numbers: str = ""
    optional: str = ""
    """Numbers that may be NaN or absent."""
    flags: str = "in_service"
    optional_flags: str = ""
    """False where they are blank."""
    words: dict[str, str] = field(default_factory=dict)
    """With the values that each may take."""
    idle: str = ""
    """These cannot change a balanced power flow or a limit."""
    noted: dict[str, str] = field(default_factory=dict)
    """A note for the elements that fill any of these columns."""

    @property
    def known(self) -> set[str]:
        kinds = self.buses, self.positive, self.numbers, self.optional, self.flags, self.optional_flags, self.idle
        return set(" ".join([*kinds, *self.words, *self.noted, LABELS]).split())


# Of any table: pandapower's own, then those of SimBench and of the PowerFactory and CIM converters.
LABELS = """
    name type std_type zone geo description voltLvl subnet substation profile phys_type
    substat folder_id sernum for_name chr_name pf_name pf_converged equipment line_idx section_idx
    origin_id origin_class
"""
_RANGE = "min_p_mw max_p_mw min_q_mvar max_q_mvar"
_PHASES = "p_a_mw q_a_mvar p_b_mw q_b_mvar p_c_mw q_c_mvar"
_TAP = "tap_neutral tap_min tap_max tap_pos tap_step_percent tap_step_degree id_characteristic_table"
_TAP_FLAGS = "tap_dependency_table tap_phase_shifter tap_dependent_impedance"
_TAP_TYPES = "Ratio Symmetrical Ideal Tabular"
_TAP_IDLE = "oltc vector_group autoTapSide autoTapSetp tap_set_vm_pu"
_TAP_CONTROL = {"autoTap": "Automatic tap control is not run at {}: the tap stays at tap_pos."}
_HELD = {"controllable": "Only static generators are dispatched: the power of {} stays as given, though controllable."}
_ASYMMETRIC = Columns(
    buses="bus", numbers=f"{_PHASES} scaling", idle="sn_mva sn_a_mva sn_b_mva sn_c_mva current_source"
)
_WARD = "ps_mw qs_mvar pz_mw qz_mvar"

TABLES = {
    "bus": Columns(positive="vn_kv", optional="min_vm_pu max_vm_pu"),
    "ext_grid": Columns(
        buses="bus",
        positive="vm_pu",
        numbers="va_degree",
        optional="slack_weight",
        idle="s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max r0x0_min x0x_max x0x_min sn_mva p_disp_mw",
        noted={
            _RANGE: "The limits on the power of {} are not enforced.",
            "controllable": "The voltage of {} stays at vm_pu, though controllable.",
        },
    ),
    "load": Columns(
        buses="bus",
        numbers="p_mw q_mvar scaling",
        optional="const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent",
        idle=f"sn_mva {_RANGE}",
        noted=_HELD,
    ),
    "sgen": Columns(
        buses="bus",
        numbers="p_mw q_mvar scaling",
        optional=f"sn_mva {_RANGE} id_q_capability_characteristic",
        optional_flags="controllable reactive_capability_curve",
        idle="curve_style current_source k rx generator_type lrc_pu max_ik_ka kappa slack_weight",
    ),
    "gen": Columns(
        buses="bus",
        positive="vm_pu",
        numbers="p_mw scaling",
        optional=f"sn_mva {_RANGE} id_q_capability_characteristic slack_weight",
        optional_flags="slack reactive_capability_curve",
        idle="curve_style vn_kv xdss_pu rdss_ohm cos_phi power_station_trafo pg_percent",
        noted=_HELD | {"min_vm_pu max_vm_pu": "The voltage limits of {} are not used; those of the bus table are."},
    ),
    "storage": Columns(
        buses="bus",
        numbers="p_mw q_mvar scaling",
        idle=f"sn_mva soc_percent min_e_mwh max_e_mwh {_RANGE} controllable"
        " efficiency_percent self-discharge_percent_per_day",
    ),
    "motor": Columns(
        buses="bus",
        positive="cos_phi efficiency_percent",
        numbers="pn_mech_mw loading_percent scaling",
        idle="cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    "asymmetric_load": _ASYMMETRIC,
    "asymmetric_sgen": _ASYMMETRIC,
    "shunt": Columns(
        buses="bus",
        numbers="p_mw q_mvar step",
        optional="vn_kv id_characteristic_table",
        optional_flags="step_dependency_table",
        idle="max_step",
    ),
    "ward": Columns(buses="bus", numbers=_WARD),
    "xward": Columns(buses="bus", positive="vm_pu", numbers=f"{_WARD} r_ohm x_ohm", optional="slack_weight"),
    "line": Columns(
        buses="from_bus to_bus",
        positive="length_km parallel",
        numbers="r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km",
        optional="max_i_ka df max_loading_percent alpha temperature_degree_celsius",
        # From `tdpf` on, they serve only the option of that name, which is refused.
        idle="""
            r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree
            tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m air_temperature_degree_celsius
            reference_temperature_degree_celsius solar_radiation_w_per_sq_m solar_absorptivity emissivity
            r_theta_kelvin_per_mw mc_joule_per_m_k
        """,
    ),
    "trafo": Columns(
        buses="hv_bus lv_bus",
        positive="sn_mva vn_hv_kv vn_lv_kv parallel",
        numbers="vk_percent vkr_percent pfe_kw i0_percent shift_degree",
        optional=f"""
            df max_loading_percent {_TAP} tap2_neutral tap2_pos tap2_step_percent tap2_step_degree
            leakage_resistance_ratio_hv leakage_reactance_ratio_hv
        """,
        optional_flags=_TAP_FLAGS,
        words={"tap_side": "hv lv", "tap2_side": "hv lv", "tap_changer_type": _TAP_TYPES}
        | {"tap2_changer_type": _TAP_TYPES},
        idle=f"""
            {_TAP_IDLE} tap2_min tap2_max vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial
            power_station_unit xn_ohm rn_ohm pt_percent
        """,
        noted=_TAP_CONTROL,
    ),
    "trafo3w": Columns(
        buses="hv_bus mv_bus lv_bus",
        positive="sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv",
        numbers="""
            vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent
            pfe_kw i0_percent shift_mv_degree shift_lv_degree
        """,
        optional=f"max_loading_percent {_TAP}",
        optional_flags=f"{_TAP_FLAGS} tap_at_star_point",
        words={"tap_side": "hv mv lv", "tap_changer_type": _TAP_TYPES, "loss_side": "hv mv lv star"},
        idle=f"""
            {_TAP_IDLE} vk0_hv_percent vk0_mv_percent vk0_lv_percent vkr0_hv_percent vkr0_mv_percent vkr0_lv_percent
            vk0_x vkr0_x
        """,
        noted=_TAP_CONTROL,
    ),
    "impedance": Columns(
        buses="from_bus to_bus",
        positive="sn_mva",
        numbers="rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu",
        idle="rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
    ),
    "switch": Columns(
        buses="bus",
        numbers="element",
        optional="z_ohm in_ka",
        flags="closed",
        words={"et": "b l t t3"},
        noted={"in_ka": "The rated current (in_ka) of {} is not enforced."},
    ),
}

_BALANCED = "The power of {} is spread evenly over the phases, so one phase's voltage may pass a limit unseen."
_COSTS = "The costs in {} are not used: the objective is the study's."
_DC = "No converter in service ties {} to the AC network, so the DC network is left out."
# A note for the rows in service.
NOTED_TABLES = {
    "asymmetric_load": _BALANCED,
    "asymmetric_sgen": _BALANCED,
    "storage": "The power of {} stays as given, and counts as load, unless a simulation's controller drives it.",
    "poly_cost": _COSTS,
    "pwl_cost": _COSTS,
    "bus_dc": _DC,
}
REFUSED_TABLES = ("dcline", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc")
# Read by `controllers`.
CONTROL_TABLES = ("controller",)
# Honoured where an element points to them.
CURVE_TABLES = (
    "trafo_characteristic_table",
    "shunt_characteristic_table",
    "q_capability_curve_table",
    "q_capability_characteristic",
    "characteristic",
)
# Like the results (`res_`), these cannot matter. The DC tables go with the note on `bus_dc`.
IDLE_TABLES = (
    *("measurement", "group", "protection", "output_writer", "bus_geodata", "line_geodata", "substation", "loadcases"),
    *("trafo_characteristic_spline", "shunt_characteristic_spline", "line_dc", "load_dc", "source_dc"),
)
