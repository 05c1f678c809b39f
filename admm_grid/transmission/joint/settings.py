"""The [transmission.joint] table: the method of Peña-Ordieres et al."""

from admm_grid.settings import Section


class JointSettings(Section):
    pass
