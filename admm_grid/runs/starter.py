"""A first study of a case, for the user to edit."""

import csv
import io
import json
import math
import os
import tomllib
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any, cast

from admm_grid.errors import InputError
from admm_grid.network.circuit import Circuit
from admm_grid.network.feeder import MeshedError
from admm_grid.network.model import Network
from admm_grid.readers.cases import BUNDLED, find_case, read_case
from admm_grid.runs.generate import write_new
from admm_grid.runs.siting import PV_SHARE, Site, bus_stiffness, choose_sites, expected_voltages, nodal_stiffness
from admm_grid.runs.solve import solve
from admm_grid.study.loading import load_study
from admm_grid.study.study import feeder_case
from agents.world import alone

# Limits are tried this much wider than the case's own voltages, in turn, until the study solves.
ALLOWANCES = (0.005, 0.02, 0.05, 0.1)

FEEDER = """\
# Solve this with `admm-grid solve study.toml`. The keys that are commented out show their defaults.

[network]
case = {case}
# Made-up inverters at the largest loads: put in your own. A column `policy` gives each a control law.
inverters = "inverters.csv"
# In pu. They are 0.95 and 1.05 unless the case's own voltages need more room.
v_min = {v_min}
v_max = {v_max}
line_limits = {line_limits}
# load_scale = 1.0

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
GRID = """\
# Solve this with `admm-grid solve study.toml`. The case has loops, so this is a central OPF of a meshed grid.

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
        files = _feeder_files(case, name, network)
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


def _feeder_files(case: str, name: str, network: Network | Circuit) -> dict[str, str]:
    feeder = feeder_case(network)
    if not (loads := feeder.loads_kw()):
        raise InputError(f"{feeder.name}: no bus but the source has a load to put an inverter at.")
    if isinstance(network, Circuit):
        sites = choose_sites(loads, partial(nodal_stiffness, network))
        # With no line ratings to keep, two power flows show that q = 0 is feasible, far sooner than a solve.
        study = _study(name, expected_voltages(network, sites), ALLOWANCES[0], "true")
        return {"study.toml": study, "inverters.csv": _unbalanced_table(sites)}
    sites = choose_sites(loads, partial(bus_stiffness, network))
    voltages = [row.v_pu for row in feeder.power_flow().buses if row.v_pu > 0.5]
    rows = [{"bus": site.place, "rating_kva": site.rating_kva, "forecast_kw": site.forecast_kw} for site in sites]
    for allowance in ALLOWANCES:
        for line_limits in ("true", "false"):
            study = _study(name, voltages, allowance, line_limits)
            tables: dict[str, Any] = tomllib.loads(study) | {"inverter": rows}
            del tables["network"]["inverters"]
            if not (failure := _failure(tables, case, {"solver.method": "central", "uncertainty.samples": 200})):
                table = "".join(f"{site.place},{site.rating_kva:g},{site.forecast_kw:g}\n" for site in sites)
                return {"study.toml": study, "inverters.csv": f"bus,rating_kva,forecast_kw\n{table}"}
    raise InputError(f"{feeder.name}: no first study could be found that solves. {failure}")


def _study(name: str, voltages: Collection[float], allowance: float, line_limits: str) -> str:
    low, high = math.floor(100 * (min(voltages) - allowance)), math.ceil(100 * (max(voltages) + allowance))
    v_min, v_max = max(min(low, 95), 0) / 100, max(high, 105) / 100
    return FEEDER.format(case=name, v_min=v_min, v_max=v_max, line_limits=line_limits)


def _unbalanced_table(sites: list[Site]) -> str:
    """Phases are in letters, which a spreadsheet does not take for a number or a date."""
    table = io.StringIO()
    rows = csv.writer(table, lineterminator="\n")
    rows.writerow(["bus", "phase", "connection", "rating_kva", "forecast_kw"])
    for site in sites:
        bus, _, nodes = str(site.place).partition(".")
        if set(nodes.split(".")) <= set("1234"):
            phase = "".join("abcn"[int(node) - 1] for node in nodes.split("."))
        else:
            bus, phase = str(site.place), ""
        rows.writerow([bus, phase, site.connection, f"{site.rating_kva:g}", f"{site.forecast_kw:g}"])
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
