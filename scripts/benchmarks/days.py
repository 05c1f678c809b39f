"""Simulations: the batteries' schedules, the promise in operation, and the speed of the plant."""

import json
from functools import partial
from pathlib import Path

import numpy as np

from admm_grid import load_study, simulate
from admm_grid.arrays import Array
from admm_grid.results.simulation import ControllerRow
from benchmarks.measuring import Inputs, Rows, command, fastest

TOTALS = {"import": "import_kwh", "cost": "cost"}


def _timed(study: Path, controller: str, keys: dict[str, object]) -> tuple[float, ControllerRow]:
    loaded = load_study(study, keys | {"simulation.controllers": [controller]})
    return fastest(lambda: simulate(loaded).controllers[0], repeats=2)


def schedules(inputs: Inputs) -> Rows:
    (reference,) = inputs.files("reference/day_optimum.json")
    for name, optima in json.loads(reference.read_text()).items():
        study = inputs.data / f"days/{name}.toml"
        for objective, column in TOTALS.items():
            keys: dict[str, object] = {"solver.objective": objective}
            (idle, _), (seconds, total) = (_timed(study, controller, keys) for controller in ("admm", "admm_schedule"))
            best = optima[column]
            share = (getattr(total, column) - best["idle"]) / (best["scheduled"] - best["idle"])
            won = f"{share:.2%} of the best gain, {total.hours_outside_limits:g} h outside limits"
            yield f"{name}, `{objective}`", f"{won}; {seconds / idle:.1f}× the time of `admm`"
        quarters = keys | {"simulation.step_seconds": 900, "simulation.interval_minutes": 15}
        yield f"{name}, 96 steps ÷ 24", f"{_timed(study, 'admm_schedule', quarters)[0] / seconds:.1f}×"


def past_errors(inputs: Inputs) -> Rows:
    (homes,) = inputs.files("profiles/fontana_15homes_hourly.csv")
    keys = {"uncertainty.table": str(homes), "simulation.start": "2016-10-01", "simulation.days": 28}
    keys |= {"network.v_min": 0.96, "network.v_max": 1.03, "control.curtailment": "least"}
    for controller, errors in (("none", "given"), ("admm", "given"), ("admm", "past")):
        chosen = {"simulation.controllers": [controller], "simulation.errors": errors}
        (total,) = simulate(load_study("case33bw-week", keys | chosen)).controllers
        found = f"worst limit {total.worst_rate:.1%} of the steps; {total.hours_outside_limits:g} h outside limits"
        yield (
            f"Four weeks of measured homes, `{controller}`, errors `{errors}`",
            f"{found}; {total.losses_kwh:,.0f} kWh lost",
        )


def _made_up_load(minutes: int) -> Array:
    """A morning and an evening peak, with noise that lasts about a quarter of an hour."""
    hour, noise = np.arange(minutes) / 60 % 24, np.random.default_rng(0).normal(0, 0.1, minutes)
    peaks = 0.3 * np.exp(-((hour - 8) ** 2) / 4) + 0.6 * np.exp(-((hour - 19) ** 2) / 8)
    return 0.4 + peaks + np.convolve(noise, np.full(15, 1 / 15), "same")


def _day_in_opendss(case: Path, reads: bool) -> tuple[float, float]:
    """Its least time, and the energy lost if it `reads` each step's losses and voltages, as a simulation does."""
    import opendssdirect

    def day() -> float:
        if not reads:
            dss("Solve Number=1440")
            return np.nan
        lost_w = 0.0
        for _ in range(1440):
            dss.Solution.Solve()
            lost_w += dss.Circuit.Losses()[0]
            dss.Circuit.AllBusMagPu()
        return lost_w / 60_000

    dss, runs = opendssdirect.NewContext(), []
    dss.Basic.AllowChangeDir(False)
    for _ in range(5):
        dss(f'Clear\nRedirect "{case}"\nSolve\nSet Mode=Daily StepSize=1m Number=1')
        runs.append(fastest(day, repeats=1))
    return min(runs)


def plant(inputs: Inputs) -> Rows:
    (master,) = inputs.files("cases/opendss/ieee123/IEEE123Master.dss")
    shape = f"New LoadShape.day NPts=1440 MInterval=1 Mult=[{' '.join(map(str, _made_up_load(1440)))}]"
    (case := inputs.scratch / "day.dss").write_text(f'Redirect "{master}"\n{shape}\nBatchEdit Load..* Daily=day\n')
    ours, day = fastest(partial(simulate, load_study({"network": {"case": case}})), repeats=5)
    (stepping, kwh), (bare, _), (total,) = _day_in_opendss(case, True), _day_in_opendss(case, False), day.controllers
    ratios = f"{ours / stepping:.1f}× ({ours:.2f} s); {ours / bare:.1f}×"
    yield (
        "A day of minutes on IEEE 123, ours ÷ OpenDSS reading each step; ÷ OpenDSS recording nothing",
        f"{ratios}. {total.tap_moves} tap moves; {total.losses_kwh:.1f} against {kwh:.1f} kWh lost",
    )

    times = np.arange("2023-01-01", "2024-01-01", dtype="datetime64[m]")
    rows = (f"{time},{100 * level:.2f}\n" for time, level in zip(times, _made_up_load(len(times)), strict=True))
    (inputs.scratch / "year.csv").write_text("time,18_load_kw\n" + "".join(rows))
    (study := inputs.scratch / "year.toml").write_text(
        'network.case = "case33bw"\nuncertainty.table = "year.csv"\nsimulation = {days = 365, other_loads = "follow"}'
    )
    seconds, megabytes = fastest(partial(command, "simulate", study, "--out", inputs.scratch / "year"), repeats=1)
    yield "A year of minutes on 33 buses, with its files and figures", f"{megabytes:,.0f} MB, {seconds:.0f} s"
