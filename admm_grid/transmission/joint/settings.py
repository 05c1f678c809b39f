"""The [transmission.joint] table: the method of Peña-Ordieres et al."""

from pydantic import Field

from admm_grid.risk.settings import MOST_SAMPLES
from admm_grid.settings import Section


class JointSettings(Section):
    smoothing_mw: float | None = Field(default=None, ge=1e-6, le=1e6)
    """The kernel's half-width for 100 samples, in place of algorithm 2. It is scaled to the study's sample count."""
    drop_idle: bool = True
    """Take the units with next to no share out of the chance constraint. The paper keeps them in."""
    tuning_samples: int | None = Field(default=None, ge=1, le=MOST_SAMPLES)
