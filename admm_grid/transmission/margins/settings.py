"""The [transmission.margins] table: the method of Halilbašić et al."""

from admm_grid.settings import Section


class MarginSettings(Section):
    pass
