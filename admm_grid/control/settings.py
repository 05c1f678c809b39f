"""The [control] table of a study."""

from typing import Literal

from admm_grid.network.curves import CurveBase, VoltVarCurve, VoltWattCurve
from admm_grid.settings import Section


class ControlSettings(Section):
    mode: Literal["planning", "tracking"] = "planning"
    track: str | None = None
    droop_flow: Literal["with_load", "children"] = "with_load"
    capping: bool = True
    curtailment: Literal["none", "least", "fair"] = "none"
    volt_var_curve: VoltVarCurve | None = None
    volt_var_base: CurveBase | None = None
    volt_watt_curve: VoltWattCurve | None = None
    volt_watt_base: CurveBase | None = None
