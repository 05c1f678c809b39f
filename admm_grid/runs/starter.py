"""A first study of a case, for the user to edit."""

import csv
import io
import json
import math
import os
import tomllib
from itertools import product
from pathlib import Path
from typing import Any, cast

from admm_grid.errors import InputError
from admm_grid.network.feeder import MeshedError
from admm_grid.network.model import Network
from admm_grid.readers.cases import BUNDLED, find_case, read_case
from admm_grid.risk.margins import gaussian_factor
from admm_grid.runs.generate import write_new
from admm_grid.runs.solve import solve
from admm_grid.study.case import FeederCase
from admm_grid.study.loading import load_study
from admm_grid.study.resolving import own_inverters
from admm_grid.study.siting import PV_SHARE, choose_sites
from admm_grid.study.study import feeder_case
from agents.world import alone

# Limits are tried this much wider than the case's own voltages, in turn, until the study solves.
ALLOWANCES = (0.005, 0.02, 0.05, 0.1)

FEEDER = """\
# Solve this with `admm-grid solve study.toml`. The keys that are commented out show their defaults.

[network]
case = {case}
# {origin} A column `policy` gives each a control law.
inverters = "inverters.csv"
# In pu. They are 0.95 and 1.05 unless the case's own voltages need more room.
v_min = {v_min}
v_max = {v_max}
line_limits = {line_limits}
# load_scale = 1.0
# "relax" widens the limits that no plan can meet, and lists them.
# unreachable = "fail"

[uncertainty]
# Standard deviations, as shares of the forecast. For measured PV and load, name a `table`.
pv_sigma = 0.1
# load_sigma = 0.0
# pv_correlation = 0.0
# distribution = "gaussian"

[risk]
# Each limit holds with a chance of 1 - epsilon. Other methods: none, moment, quantile, tuned, scenario, joint.
method = "gaussian"
epsilon = 0.05
{inverter_risk}
[control]
# Where reactive power cannot hold the limits, cap the PV. "fair" evens out the shares, and "none" forbids it.
curtailment = "least"

[solver]
# "central" solves the same problem in one piece. The objective may be "vuf" on an OpenDSS feeder.
method = "admm"
# objective = "losses"
# tolerance = 1e-5

[links]
# The chance that a message is lost, and its longest delay in iterations.
# loss = 0.0
# max_delay = 0
"""
FULL_INVERTERS = """\
# The PV nearly fills some inverters. This plans on the room that they have at the forecast.
inverter_epsilon = 0.5
"""
GRID = """\
# Solve this with `admm-grid solve study.toml`. The case is a meshed grid, so this is a central OPF.

[network]
case = {case}

[transmission]
# Or "soc" or "ac".
model = "dc"
# rating_scale = 1.0

# A made-up wind farm at the largest load: put in your own.
[[wind]]
bus = {bus}
forecast_mw = {forecast:.3g}
sigma_mw = {sigma:.3g}

[risk]
# Each limit holds with a chance of 1 - epsilon. Other methods: none, moment, joint, scenario.
method = "gaussian"
epsilon = 0.05
"""


def write_starter(case: str, folder: Path) -> list[Path]:
    """Write study.toml, and for a feeder inverters.csv."""
    network, path = read_case(case), find_case(case)
    name = json.dumps(case if path.parent == BUNDLED else _relative(path, folder), ensure_ascii=False)
    try:
        files = _feeder_files(case, name, feeder_case(network))
    except MeshedError as loop:
        files = _grid_files(case, name, loop)
    write_new(folder, files)
    return [folder / file for file in files]


def _relative(path: Path, folder: Path) -> str:
    """A case near the study moves with it. One far away is named in full."""
    try:
        relative = Path(os.path.relpath(path.resolve(), folder.resolve()))
    except ValueError:
        relative = path.resolve()
    return (relative if relative.parts.count("..") <= 2 else path.resolve()).as_posix()


def _feeder_files(case: str, name: str, feeder: FeederCase) -> dict[str, str]:
    rows, origin = own_inverters(feeder), "The case's own inverters."
    if not rows:
        if not (loads := feeder.loads_kw()):
            raise InputError(f"{feeder.name}: no bus but the source has a load to put an inverter at.")
        rows = [
            {"bus": s.place, "connection": s.connection, "rating_kva": s.rating_kva, "forecast_kw": s.forecast_kw}
            for s in choose_sites(loads, feeder.stiffness)
        ]
        origin = "Made-up inverters at the largest loads: put in your own."
    voltages = [v for v in feeder.customer_voltages().tolist() if v > 0.5]
    for allowance, line_limits in product(ALLOWANCES, ("true", "false")):
        low, high = math.floor(100 * (min(voltages) - allowance)), math.ceil(100 * (max(voltages) + allowance))
        limits = {"v_min": max(min(low, 95), 0) / 100, "v_max": max(high, 105) / 100, "line_limits": line_limits}
        study = FEEDER.format(case=name, origin=origin, inverter_risk=FULL_INVERTERS * _has_full(rows), **limits)
        tables: dict[str, Any] = tomllib.loads(study) | {"inverter": rows}
        del tables["network"]["inverters"]
        if not (failure := _failure(tables, case, {"solver.method": "central"})):
            return {"study.toml": study, "inverters.csv": _table(rows)}
    raise InputError(f"{feeder.name}: no first study could be found that solves. {failure}")


def _has_full(rows: list[dict[str, Any]]) -> bool:
    """Whether the first study's margin would take all the reactive power that some inverter has at the forecast."""
    sunny = 1 + 0.1 * gaussian_factor(0.05)
    return any(0 < row.get("forecast_mw", 0) < row["rating_mva"] <= sunny * row["forecast_mw"] for row in rows)


def _table(rows: list[dict[str, Any]]) -> str:
    """Phases are in letters, which a spreadsheet does not take for a number or a date."""
    written = []
    for row in rows:
        bus, _, nodes = str(row["bus"]).partition(".")
        cells = {key: f"{value:.12g}" if isinstance(value, float) else value for key, value in row.items()}
        if not nodes:
            del cells["connection"]
        elif set(nodes.split(".")) <= set("1234"):
            phase = "".join("abcn"[int(node) - 1] for node in nodes.split("."))
            cells = {"bus": bus, "phase": phase} | cells | {"bus": bus}
        written.append(cells)
    table = io.StringIO()
    writer = csv.DictWriter(table, dict.fromkeys(key for row in written for key in row), lineterminator="\n")
    writer.writeheader()
    writer.writerows(written)
    return table.getvalue()


def _grid_files(case: str, name: str, loop: MeshedError) -> dict[str, str]:
    try:
        network = cast(Network, read_case(case, for_opf=True))
    except InputError as error:
        raise InputError(f"{loop} As a meshed grid it cannot be solved either: {error}") from None
    load = network.base_mva * network.buses.load.real
    bus, forecast = network.buses.name[load.argmax()], PV_SHARE * max(load.max(), 0.0)
    text = GRID.format(case=name, bus=bus, forecast=forecast, sigma=0.1 * forecast)
    if failure := _failure(tomllib.loads(text), case, {}):
        raise InputError(f"{loop} As a meshed grid it cannot be solved either: {failure}")
    return {"study.toml": text}


def _failure(tables: dict[str, object], case: str, overrides: dict[str, object]) -> str:
    with alone():
        return solve(load_study(tables, overrides | {"network.case": case})).message
