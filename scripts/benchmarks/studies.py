"""Seeded studies on MATPOWER's feeders, for a run with no folder of studies."""

from pathlib import Path

import numpy as np

from admm_grid import Result, load_study, solve
from admm_grid.readers.cases import read_case
from admm_grid.study.case import FeederCase
from admm_grid.study.study import feeder_case

FEEDERS = ("case33bw", "case69", "case85", "case141", "case533mt_hi", "case1197")
# All forecasts together, as a share of the load. Each is half its inverter's rating.
PV_SHARES = {"loose": 0.5, "sag": 0.75, "swell": 2.0}
NAMES = [f"{feeder}-{kind}" for feeder in FEEDERS for kind in PV_SHARES]
BINDING = {"sag": "v_min", "swell": "v_max"}
SEEDS = range(20)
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
    """`sag` binds the lower voltage limit, `swell` the upper, and `loose` neither."""
    path, (feeder, _, kind) = folder / f"{name}.toml", name.partition("-")
    case = feeder_case(read_case(f"matpower:{feeder}"))

    def solved_within(limits: dict[str, float]) -> Result:
        path.write_text(STUDY.format(feeder=feeder, name=name, **WIDE | limits))
        return solve(load_study(path, {"solver.method": "central"}))

    # Some placements leave the inverters no say in the extreme voltage.
    for seed in SEEDS:
        path.with_suffix(".csv").write_text(_inverter_table(case, PV_SHARES[kind], seed))
        if (free := solved_within({})).status != "converged":
            continue
        if not (limit := BINDING.get(kind)):
            return path
        voltages = [row.v_pu for row in free.buses[1:] if row.v_pu is not None]
        for step in STEPS:
            bound = min(voltages) + step if limit == "v_min" else max(voltages) - step
            if (result := solved_within({limit: round(bound, 5)})).status == "converged":
                if any(row.limit == limit for row in result.binding):
                    return path
                break
    raise RuntimeError(f"{name}: no placement of the inverters gives such a study")


def _inverter_table(case: FeederCase, share: float, seed: int) -> str:
    """An inverter at one bus in four."""
    random = np.random.default_rng(seed)
    buses = sorted(random.choice(list(case.buses)[1:], len(case.buses) // 4, replace=False), key=int)
    sizes = random.uniform(1, 3, len(buses))
    forecasts = share * sum(case.loads_kw().values()) * sizes / sizes.sum()
    rows = (f"{bus},{2 * kw:.4f},{kw:.4f}\n" for bus, kw in zip(buses, forecasts, strict=True))
    return "bus,rating_kva,forecast_kw\n" + "".join(rows)
