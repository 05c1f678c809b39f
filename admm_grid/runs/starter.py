"""A first study of a case, for the user to edit."""

import csv
import io
import json
import os
import textwrap
import tomllib
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

from admm_grid.errors import InputError, Status
from admm_grid.network.feeder import MeshedError
from admm_grid.network.model import Network
from admm_grid.readers.cases import BUNDLED, find_case, read_case
from admm_grid.risk.margins import gaussian_factor
from admm_grid.runs.first_limits import STANDARD, FirstLimits, choose_limits
from admm_grid.runs.generate import write_new
from admm_grid.runs.solve import solve
from admm_grid.study.case import FeederCase
from admm_grid.study.limits_in_force import limits_in_force
from admm_grid.study.loading import load_study
from admm_grid.study.resolving import own_inverters
from admm_grid.study.siting import PV_SHARE, choose_sites
from admm_grid.study.study import feeder_case
from agents.world import alone

COMMENT_WIDTH = 118

FEEDER = """\
# Solve this with `admm-grid solve study.toml`. The keys that are commented out show their defaults.

[network]
case = {case}
# {origin} A column `policy` gives each a control law.
inverters = "inverters.csv"
{limits}# load_scale = 1.0

[uncertainty]
# Standard deviations, as shares of the forecast. For measured PV and load, name a `table`.
pv_sigma = 0.1
# One cloud covers a whole feeder, so its PV errors are much alike. Taken as independent (0), they would cancel, and the
# margins would be too small.
pv_correlation = 0.8
# load_sigma = 0.0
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
# "central" solves the same problem in one piece.
method = "admm"
# Or "import", "cost", "voltage", or on an OpenDSS feeder "vuf".
# objective = "losses"
# tolerance = 1e-5

[links]
# The chance that a message is lost, and its longest delay in iterations.
# loss = 0.0
# max_delay = 0

[simulation]
# {series}
# The margins come from the forecast's own past errors, once there are enough. "given" keeps to the sigmas above.
errors = "past"
{sun}# days = 1.0
"""
OWN_SERIES = "`admm-grid simulate study.toml` runs the case's own time series."
NO_SERIES = "`admm-grid simulate study.toml` needs a time series: name one as uncertainty.table."
MADE_UP_SUN = '# The made-up inverters have no time series, so they get a made-up clear day.\nother_pv = "clear_sky"\n'
FULL_INVERTERS = (
    "The inverters' own limits get no margin (inverter_epsilon = 0.5): the PV nearly fills some, and a margin would "
    "leave them no reactive power. In the sun beyond the forecast they give less than their set-points."
)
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


class Starter(NamedTuple):
    files: dict[str, str]
    """Their text by their names, the study first."""
    facts: list[tuple[str, str]]
    """The limits in force, and all that was widened, exempted or turned off."""
    status: Status
    """Of its trial."""


def write_starter(case: str, folder: Path) -> Starter:
    """Write study.toml, and for a feeder inverters.csv."""
    network, path = read_case(case), find_case(case)
    name = json.dumps(case if path.parent == BUNDLED else _relative(path, folder), ensure_ascii=False)
    with alone():
        try:
            starter = _of_feeder(case, name, feeder_case(network), bool(network.profiles))
        except MeshedError as loop:
            starter = _of_grid(case, name, loop)
    write_new(folder, starter.files)
    return starter


def _relative(path: Path, folder: Path) -> str:
    """A case near the study moves with it. One far away is named in full."""
    try:
        relative = Path(os.path.relpath(path.resolve(), folder.resolve()))
    except ValueError:
        relative = path.resolve()
    return (relative if relative.parts.count("..") <= 2 else path.resolve()).as_posix()


def _of_feeder(case: str, name: str, feeder: FeederCase, has_series: bool) -> Starter:
    rows, origin = own_inverters(feeder), "The case's own inverters."
    series = {"series": OWN_SERIES if has_series else NO_SERIES, "sun": MADE_UP_SUN * (has_series and not rows)}
    if not rows:
        if not (loads := feeder.loads_kw()):
            raise InputError(f"{feeder.name}: no bus but the source has a load to put an inverter at.")
        rows = [
            {"bus": s.place, "connection": s.connection, "rating_kva": s.rating_kva, "forecast_kw": s.forecast_kw}
            for s in choose_sites(loads, feeder.stiffness)
        ]
        origin = "Made-up inverters at the largest loads: put in your own."
    is_full = _has_full(rows)
    inverter_risk = f"{_comment(FULL_INVERTERS)}inverter_epsilon = 0.5\n" * is_full
    text = partial(FEEDER.format, case=name, origin=origin, inverter_risk=inverter_risk, **series)
    tables: dict[str, Any] = tomllib.loads(text(limits="")) | {"inverter": rows}
    del tables["network"]["inverters"]
    overrides = {f"network.{side}": limit for side, limit in STANDARD.items()} | {"solver.method": "central"}
    study = load_study(tables, overrides | {"network.case": case})
    limits, trial = choose_limits(study)

    notes, warning = [*limits.reasons.values(), *[FULL_INVERTERS] * is_full], ""
    if trial.status != "converged":
        # A case with no power flow is no start for a study. This raises the error that says so.
        feeder.power_flow()
        notes.append(warning := f"A trial of this study did not solve, so no limit was widened. {trial.message}")
    else:
        notes += [note for note in trial.notes if note not in trial.study.notes and "current_limits" not in note]
    files = {"study.toml": text(limits=_comment(warning) + _limit_lines(limits)), "inverters.csv": _table(rows)}
    in_force = limits_in_force(limits.applied_to(study), len(trial.widened) * (trial.status == "converged"))
    return Starter(files, [("Limits", in_force), *(("Note", note) for note in notes)], trial.status)


def _limit_lines(limits: FirstLimits) -> str:
    """Each key under its reason, if it has one."""
    lines = ["# Voltages are in pu. Where v_min or v_max is left out, each bus has the case's own.\n"]
    for key, value in limits.keys.items():
        lines.append(_comment(limits.reasons.get(key, "")))
        if (key, value) == ("unreachable", "fail"):
            lines.append('# "relax" widens the limits that no plan can meet, and lists them.\n# unreachable = "fail"\n')
        elif value == []:
            lines.append(f"# {key} = []\n")
        elif value is not None:
            lines.append(f"{key} = {json.dumps(value, ensure_ascii=False)}\n")
    return "".join(lines)


def _comment(text: str) -> str:
    """Names in it are the user's text, and TOML allows no control characters."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    return "".join(f"# {line}\n" for line in textwrap.wrap(printable, COMMENT_WIDTH, break_on_hyphens=False))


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


def _of_grid(case: str, name: str, loop: MeshedError) -> Starter:
    try:
        network = cast(Network, read_case(case, for_opf=True))
    except InputError as error:
        raise InputError(f"{loop} As a meshed grid it cannot be solved either: {error}") from None
    load = network.base_mva * network.buses.load.real
    bus, forecast = network.buses.name[load.argmax()], PV_SHARE * max(load.max(), 0.0)
    text = GRID.format(case=name, bus=bus, forecast=forecast, sigma=0.1 * forecast)
    trial = solve(load_study(tomllib.loads(text), {"network.case": case}))
    if trial.message:
        raise InputError(f"{loop} As a meshed grid it cannot be solved either: {trial.message}")
    return Starter({"study.toml": text}, [("Limits", limits_in_force(trial.study))], trial.status)
