"""Counting violations over fresh samples, a block at a time, so that memory does not grow with their number."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from admm_grid.arrays import Array, Index
from admm_grid.control.equilibrium import Equilibrium, SetPoints
from admm_grid.powerflow.flow import Flow
from admm_grid.risk.closed_loop import ClosedLoop
from admm_grid.risk.sampling import SamplePlan
from agents.mpi.ranks import World

CONFIDENCE = 0.95


@dataclass(frozen=True)
class ViolationCounts:
    broken: dict[str, Index]
    """For each kind of limit, the samples that break it at each element."""
    any_broken: int = 0
    failed: int = 0
    unsettled: int = 0
    losses: float = 0.0
    """With `unbalance`, `curtailed` and `objective`, summed over the samples that have a solution."""
    unbalance: float = 0.0
    curtailed: float = 0.0
    switched: int = 0
    objective: float = 0.0

    def __add__(self, other: "ViolationCounts") -> "ViolationCounts":
        broken = {kind: self.broken.get(kind, 0) + other.broken.get(kind, 0) for kind in self.broken | other.broken}
        sums = {name: value + getattr(other, name) for name, value in vars(self).items() if name != "broken"}
        return ViolationCounts(broken, **sums)  # type: ignore[arg-type]


def count_violations(count: Callable[[int], ViolationCounts], draw: SamplePlan, world: World) -> ViolationCounts:
    """The ranks share out the blocks. The counts do not depend on how many there are."""
    with world.failing_together():
        own = reduce(ViolationCounts.__add__, map(count, draw.blocks[world.rank :: world.size]), ViolationCounts({}))
        return reduce(ViolationCounts.__add__, world.gather(own))


def feeder_tally(
    loop: ClosedLoop,
    set_points: SetPoints,
    draw: SamplePlan,
    nominal: Equilibrium,
    watch: Callable[[int, Equilibrium], None] | None,
    objective: Callable[[Flow], Array] | None,
) -> Callable[[int], ViolationCounts]:
    def count(block: int) -> ViolationCounts:
        operation = loop.operate(set_points, *loop.sample(draw, block), nominal)
        broken = loop.violations(operation)
        if watch:
            watch(block, operation)
        anywhere = np.any([broken[kind].any(axis=0) for kind in loop.jointly], axis=0)
        with np.errstate(all="ignore"):
            losses = float(operation.flow.losses()[~operation.failed].sum())
            unbalance = float(operation.flow.unbalance()[:, ~operation.failed].sum())
            value = float(objective(operation.flow)[~operation.failed].sum()) if objective else 0.0
        curtailed = float(operation.response.curtailed[:, ~operation.failed].sum())
        switched = int((operation.flow.positions != nominal.flow.positions).any(axis=0).sum())
        counts = {kind: np.count_nonzero(mask, axis=1) for kind, mask in broken.items()}
        unsettled = int(operation.restless.any(axis=0).sum())
        return ViolationCounts(
            counts,
            int(anywhere.sum()),
            int(operation.failed.sum()),
            unsettled,
            losses,
            unbalance,
            curtailed,
            switched,
            value,
        )

    return count


def rate_interval(count: Index | int, samples: int) -> tuple[Array, Array]:
    """The exact (Clopper–Pearson) confidence interval of a rate."""
    from scipy.special import betaincinv

    count, tail = np.asarray(count), (1 - CONFIDENCE) / 2
    low = np.where(count > 0, betaincinv(np.maximum(count, 1), samples - count + 1, tail), 0.0)
    return low, np.where(count < samples, betaincinv(count + 1, np.maximum(samples - count, 1), 1 - tail), 1.0)
