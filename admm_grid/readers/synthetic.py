"""Made-up feeders of any size: districts of branching laterals that hang from one trunk."""

from dataclasses import dataclass

import numpy as np

from admm_grid.arrays import Array, Complex, Index

DISTRICT_BUSES = (40, 200)
# A lateral runs on from its last bus this often; otherwise it branches from an earlier one.
RUNS_ON = 0.7
LOADED_SHARE, MEAN_LOAD_MW, POWER_FACTORS = 0.8, 0.005, (0.88, 0.98)
# Voltage drops at full load with no PV, in pu.
TRUNK_DROP, DISTRICT_DROPS = 0.025, (0.02, 0.05)
# Thin cables are mostly resistance, heavy overhead lines mostly reactance.
X_OVER_R_THIN, X_OVER_R_HEAVY = 0.4, 3.0
# The inverters' ratings together, over the load.
PV_PENETRATION = 1.2


@dataclass(frozen=True)
class SyntheticFeeder:
    """Per unit on 1 MVA. Bus 0 is the source, and each other bus comes with the line that feeds it."""

    parent: Index
    impedance: Complex
    load: Complex
    pv_bus: Index
    pv_rating: Array


def synthetic_feeder(buses: int, inverters: int, seed: int) -> SyntheticFeeder:
    rng = np.random.default_rng(seed)
    parent, district = _layout(buses, rng)
    size = rng.lognormal(0, 0.6, buses) * (rng.random(buses) < LOADED_SHARE) * (district > 0)
    size[-1] += 1
    load = (
        MEAN_LOAD_MW * size / size[size > 0].mean() * (1 + 1j * np.tan(np.arccos(rng.uniform(*POWER_FACTORS, buses))))
    )
    pv_bus = np.sort(rng.choice(np.arange(1, buses), inverters, replace=False))
    rating = rng.uniform(0.5, 1.5, inverters)
    rating *= PV_PENETRATION * load.real.sum() / rating.sum()
    return SyntheticFeeder(parent, _conductors(parent, district, load, rng), load, pv_bus, rating)


def _layout(buses: int, rng: np.random.Generator) -> tuple[Index, Index]:
    """Each bus's parent, and its district; the trunk is district 0."""
    trunk = min(round(buses**0.5 / 4) + 1, buses - 1)
    parent, district = list(range(-1, trunk - 1)), [0] * trunk
    while (first := len(parent)) < buses:
        count = min(int(rng.integers(*DISTRICT_BUSES)), buses - first)
        # The first district hangs from the trunk's end, so that all of the trunk carries load.
        parent.append(trunk - 1 if first == trunk else int(rng.integers(1, trunk)))
        parent += [
            b - 1 if rng.random() < RUNS_ON else int(rng.integers(first, b)) for b in range(first + 1, first + count)
        ]
        district += [district[-1] + 1] * count
    return np.array(parent), np.array(district)


def _conductors(parent: Index, district: Index, load: Complex, rng: np.random.Generator) -> Complex:
    """Lines that carry more are heavier, and each district's are scaled to its voltage drop."""
    flow = load.copy()
    for bus in range(len(parent) - 1, 0, -1):
        flow[parent[bus]] += flow[bus]
    carried = np.maximum(np.abs(flow), MEAN_LOAD_MW)
    heaviness = np.log(carried / MEAN_LOAD_MW) / np.log(max(carried[0] / MEAN_LOAD_MW, 2.0))
    x_over_r = X_OVER_R_THIN * (X_OVER_R_HEAVY / X_OVER_R_THIN) ** heaviness
    impedance = rng.lognormal(0, 0.5, len(parent)) / np.sqrt(carried) * np.exp(1j * np.arctan(x_over_r))
    impedance[0] = 0
    drop = (impedance.conj() * carried * np.exp(1j * np.angle(flow))).real
    for bus in range(1, len(parent)):
        drop[bus] += drop[parent[bus]] * (district[parent[bus]] == district[bus])
    deepest = np.full(district[-1] + 1, np.finfo(float).tiny)
    np.maximum.at(deepest, district, drop)
    return impedance * (np.append(TRUNK_DROP, rng.uniform(*DISTRICT_DROPS, district[-1])) / deepest)[district]
