"""Made-up low-voltage streets at noon, from a seed: 5 to 40 houses, with roofs near full sun."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.judge import opened

# Ohms per km of the main: two cables, and an overhead line.
MAINS = ((0.16, 0.07), (0.32, 0.08), (0.27, 0.30))
# OpenDSS caps the output at Pmpp, so an irradiance below 1 leaves errors room to raise it.
IRRADIANCE = 0.6
STUDY = """\
[network]
case = "{case}"
v_min = 0.9
v_max = {v_max:.4f}

[uncertainty]
pv_sigma = {sigma}
pv_correlation = {correlation}

[risk]
inverter_epsilon = 0.5

[control]
curtailment = "least"
"""


def write_street(seed: int, folder: Path, houses: int | None = None) -> Path:
    """The study's file. Its `v_max` lies between the highest voltage at night and that at noon, or seldom above."""
    random, master = np.random.default_rng(seed), folder / f"street{seed}.dss"
    source = round(random.uniform(1.0, 1.04), 3)
    master.write_text("\n".join(_street(random, source, houses or int(random.integers(5, 41)))) + "\n")
    dss = opened(master)
    dss("solve")
    noon = dss.Circuit.AllBusMagPu().max()
    dss("batchedit pvsystem..* irradiance=0\nsolve")
    night = max(source, dss.Circuit.AllBusMagPu().max())
    share = random.uniform(0.35, 1.0) if random.random() < 0.85 else random.uniform(1.0, 1.5)
    settings = {
        "v_max": night + share * (noon - night),
        "sigma": random.choice([0.05, 0.1, 0.15], p=[0.15, 0.7, 0.15]),
        "correlation": random.choice([0.0, 0.5, 0.9], p=[0.6, 0.2, 0.2]),
    }
    (study := master.with_suffix(".toml")).write_text(STUDY.format(case=master.name, **settings))
    return study


def _street(random: np.random.Generator, source: float, houses: int) -> Iterator[str]:
    poles, (r, x), grid = max(2, houses // 2), MAINS[random.integers(len(MAINS))], random.uniform(0.01, 0.025)
    yield "! A made-up street."
    yield f"new circuit.street basekv=0.4 pu={source} bus1=pole0 {_impedance(grid / 4, grid)}"
    branching = random.choice([0.0, 0.15, 0.4])
    for pole in range(1, poles + 1):
        upper = random.integers(pole) if random.random() < branching else pole - 1
        wire = f"{_impedance(r, x, earth_return=3)} c1=0 c0=0 length={random.uniform(0.02, 0.06):.3f}"
        yield f"new line.main{pole} bus1=pole{upper} bus2=pole{pole} {wire}"

    sun, watts_first = random.uniform(0.85, 0.99), random.choice([0.0, 0.5, 1.0], p=[0.5, 0.25, 0.25])
    for house in range(houses):
        phases, nodes, kv = (3, "1.2.3", 0.4) if random.random() < 0.2 else (1, str(random.integers(1, 4)), 0.23)
        at, kva = f"house{house}.{nodes} phases={phases}", random.uniform(*((7, 15) if phases == 3 else (3, 7.5)))
        wire = f"{_impedance(1.15, 0.09)} c1=0 c0=0 length={random.uniform(0.01, 0.03):.3f}"
        yield f"new line.service{house} bus1=pole{random.integers(1, poles + 1)}.{nodes} bus2={at} {wire}"
        yield f"new load.house{house} bus1={at} kv={kv} kw={random.uniform(0.2, 1.5):.2f} pf=0.95 vmaxpu=1.4"
        panel = f"kva={kva:.3f} pmpp={sun * kva / IRRADIANCE:.3f} irradiance={IRRADIANCE}"
        inverter = f"wattpriority={random.random() < watts_first} %cutin=0 %cutout=0 vminpu=0.7 vmaxpu=1.4"
        yield f"new pvsystem.roof{house} bus1={at} kv={kv} {panel} {inverter}"
    yield from ("set voltagebases=[0.4]", "calcvoltagebases")


def _impedance(r: float, x: float, earth_return: float = 1) -> str:
    return f"r1={r:.4g} x1={x:.4g} r0={earth_return * r:.4g} x0={earth_return * x:.4g}"
