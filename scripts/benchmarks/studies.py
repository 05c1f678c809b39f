"""Seeded studies on MATPOWER's feeders, for a run with no folder of studies."""

from pathlib import Path

import numpy as np

from admm_grid import Result, load_study, solve
from admm_grid.readers.cases import read_case
from admm_grid.study.study import feeder_case

FEEDERS = ("case33bw", "case69", "case85", "case141", "case533mt_hi", "case1197")
# All forecasts together, as a share of the load. Each is half its inverter's rating.
PV_SHARES = {"loose": 0.5, "sag": 0.75, "swell": 2.0}
NAMES = [f"{feeder}-{kind}" for feeder in FEEDERS for kind in PV_SHARES]
WIDE = {"v_min": 0.8, "v_max": 1.2}
# In pu. A limit is drawn in from the unlimited optimum by the first of these that can be met.
STEPS = (0.008, 0.004, 0.002, 0.001, 0.0, -0.001, -0.002, -0.004, -0.008, -0.016)
STUDY = """\
[network]
case = "matpower:{feeder}"
inverters = "{name}.csv"
v_min = {v_min}
v_max = {v_max}
line_limits = false

[uncertainty]
pv_sigma = 0.1

[solver]
model = "lindistflow"
"""


def write_study(name: str, folder: Path) -> Path:
    """A bus in four gets an inverter. `sag` binds the lower voltage limit, `swell` the upper, and `loose` neither."""
    path, (feeder, _, kind) = folder / f"{name}.toml", name.partition("-")
    case, random = feeder_case(read_case(f"matpower:{feeder}")), np.random.default_rng(0)
    buses = sorted(random.choice(list(case.buses)[1:], len(case.buses) // 4, replace=False), key=int)
    sizes = random.uniform(1, 3, len(buses))
    forecasts = PV_SHARES[kind] * sum(case.loads_kw().values()) * sizes / sizes.sum()
    rows = "".join(f"{bus},{2 * kw:.4f},{kw:.4f}\n" for bus, kw in zip(buses, forecasts, strict=True))
    path.with_suffix(".csv").write_text(f"bus,rating_kva,forecast_kw\n{rows}")

    def written(limits: dict[str, float]) -> Result:
        path.write_text(STUDY.format(feeder=feeder, name=name, **WIDE | limits))
        return solve(load_study(path, {"solver.method": "central"}))

    voltages = [row.v_pu for row in written({}).buses[1:] if row.v_pu is not None]
    for step in STEPS:
        limits = {"sag": {"v_min": round(min(voltages) + step, 5)}, "swell": {"v_max": round(max(voltages) - step, 5)}}
        if written(limits.get(kind, {})).status == "converged":
            return path
    raise RuntimeError(f"{name}: no voltage limit near the optimum can be met")
