"""The [control] table of a study."""

from typing import Literal

from admm_grid.settings import Section


class ControlSettings(Section):
    mode: Literal["planning", "tracking"] = "planning"
    track: str | None = None
    droop_flow: Literal["with_load", "children"] = "with_load"
    capping: bool = True
    curtailment: Literal["none", "least", "fair"] = "none"
