"""How far the parts of an unbalanced feeder are from its source, in one number each. Step sizes need no more."""

import numpy as np

from admm_grid.arrays import Index
from admm_grid.control.slopes import PathImpedances
from admm_grid.powerflow.nodal import NodalNetwork

# A head next to the source would give penalties out of all scale.
LEAST_IMPEDANCE = 1e-3


def impedances_to_source(network: NodalNetwork) -> list[tuple[float, PathImpedances]]:
    """For each hosted area, the magnitude at its head, and those at its inverters and outlets: one pass down."""
    hosted, found = network.hosted, {}

    def step(agent: int, above: float) -> list[float]:
        area, factor = hosted.areas[agent], network.reduced[agent].factor
        own = len(area.feeder.name)

        def impedance(nodes: Index) -> float:
            """The least of a bus's impedances: the zero-sequence one is unbounded where a winding floats."""
            block = factor.solve((np.arange(own)[:, None] == nodes).astype(complex))[nodes]
            return max(above + float(np.linalg.svd(block, compute_uv=False).min()), LEAST_IMPEDANCE)

        def at_bus(node: int) -> float:
            return impedance(np.flatnonzero(area.feeder.bus == area.feeder.bus[node]))

        outlets = [impedance(nodes) for nodes in area.outlets]
        found[agent] = (
            at_bus(0),
            PathImpedances(np.array([at_bus(node) for node in area.inverters.bus]), np.array(outlets)),
        )
        return outlets

    hosted.tree.down("impedance", step, 0.0)
    return [found[agent] for agent in hosted.areas]
