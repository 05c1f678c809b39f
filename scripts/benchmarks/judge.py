"""A plan judged by OpenDSS alone: its own PV systems give the power, and its own controls act, in fresh samples."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.special import ndtri

from admm_grid import Result, save_result
from admm_grid.arrays import Array
from admm_grid.extras import require
from admm_grid.network.circuit import Circuit

SAMPLES, SEED = 2000, 0
# In pu. OpenDSS settles to the first. A plan keeps its limits only to the second, and caps hold samples just there.
TOLERANCE, SLACK = 1e-6, 1e-5


@dataclass(frozen=True)
class Verdict:
    worst_rate: float
    """Of any one voltage limit."""
    forecast_excess: float
    """How far the worst voltage lies beyond its limit at the forecast, in pu. Negative if all lie within."""
    losses_kw: float
    undelivered_kw: float
    """What the ratings and the inverters' own limits would have allowed, less what they gave."""
    seconds: float
    """To set the samples, solve them and read their voltages. Reading the energy is left out."""

    @property
    def lost_kw(self) -> float:
        return self.losses_kw + self.undelivered_kw


class Judge:
    """The plan and doing nothing meet the same samples, so their difference has little noise."""

    def __init__(self, master: Path, result: Result, samples: int = SAMPLES, seed: int = SEED) -> None:
        if unsupported := ", ".join(_unsupported(result)):
            raise ValueError(f"{result.study.name}: OpenDSS cannot judge a plan with {unsupported}.")
        self.master, self.result, self.samples, self.seed = master, result, samples, seed

    @cached_property
    def plan(self) -> Verdict:
        """Each sample starts from the plan's taps and capacitors."""
        dss, roofs, _ = self._opened()
        return self._verdict(dss, roofs)

    @cached_property
    def nothing(self) -> Verdict:
        """With q = 0 and no caps, from where the controls then settle at the forecast."""
        dss, roofs, own_positions = self._opened()
        roofs.release()
        if self.result.study.settings.network.regulators != "frozen":
            own_positions.restore()
        return self._verdict(dss, roofs)

    def _opened(self) -> tuple[Any, "Roofs", "Positions"]:
        dss = opened(self.master)
        own_positions = Positions(dss, self.result)
        self._apply_plan(dss)
        return dss, Roofs(dss, self.result), own_positions

    def _apply_plan(self, dss: Any) -> None:
        with TemporaryDirectory() as folder:
            dss(f'redirect "{save_result(self.result, Path(folder), plots=False) / "plan.dss"}"')

    def _verdict(self, dss: Any, roofs: "Roofs") -> Verdict:
        roofs.shine(roofs.forecast)
        _solve(dss)
        positions, limits = Positions(dss, self.result), VoltageLimits(dss, self.result)
        at_forecast = limits.excess()
        broken, losses, undelivered, seconds = np.zeros(at_forecast.shape), 0.0, 0.0, 0.0
        for errors in self._errors():
            sun = np.maximum(roofs.forecast * (1 + errors), 0)
            started = time.perf_counter()
            roofs.shine(sun)
            positions.restore()
            _solve(dss)
            broken += limits.excess() > SLACK
            seconds += time.perf_counter() - started
            losses += dss.Circuit.Losses()[0] / 1000
            undelivered += roofs.undelivered(sun)
        rate, losses, undelivered = (float(total / self.samples) for total in (broken.max(), losses, undelivered))
        return Verdict(rate, float(at_forecast.max()), losses, undelivered, seconds)

    def _errors(self) -> Array:
        """A row for each sample, as shares of the forecasts. A Latin hypercube leaves the means less noise."""
        study, shape = self.result.study, (1 + len(self.result.inverters), self.samples)
        # With one stream for all studies, its luck would be that of them all.
        given, random = study.settings.uncertainty, np.random.default_rng([self.seed, *study.name.encode()])
        strata = random.permuted(np.broadcast_to(np.arange(self.samples), shape), axis=1)
        normal = ndtri((strata + random.random(shape)) / self.samples).T
        common, own = normal[:, :1], normal[:, 1:]
        return given.pv_sigma * (np.sqrt(given.pv_correlation) * common + np.sqrt(1 - given.pv_correlation) * own)


def opened(master: Path) -> Any:
    """An engine of its own, which answers in arrays."""
    dss = require("opendssdirect.OpenDSSDirect", "opendss").OpenDSSDirect(prefer_lists=False).NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss(f'redirect "{master}"\nset tolerance={TOLERANCE} maxiterations=200 maxcontroliter=200')
    return dss


def _unsupported(result: Result) -> Iterator[str]:
    settings = result.study.settings
    features = {
        "load errors": settings.uncertainty.load_sigma,
        "measured samples": settings.uncertainty.table,
        "errors that are not Gaussian": settings.uncertainty.distribution != "gaussian",
        "local policies": any(unit.policy != "fixed" for unit in settings.inverter),
        "no capping": not settings.control.capping,
        # OpenDSS has no command that sets their direction back.
        "reversible regulators": any(row.reversed is not None for row in result.regulators),
    }
    return (name for name, is_there in features.items() if is_there)


def _solve(dss: Any) -> None:
    dss.Solution.Solve()
    if not dss.Solution.Converged():
        raise RuntimeError("OpenDSS finds no power flow for a sample.")


class Roofs:
    """The PV systems that stand for the study's inverters. Powers are in kW."""

    def __init__(self, dss: Any, result: Result) -> None:
        self.dss, self.systems, units = dss, dss.PVsystems, result.study.settings.inverter
        added, self.places, panels = set(self.systems.AllNames()), [], []
        for number, unit in enumerate(units, 1):
            name = own if (own := f"admm_grid_{number}") in added else str(unit.device).partition(".")[2]
            dss(f'edit "pvsystem.{name}" wattpriority={unit.priority == "active"}')
            self.systems.Name(name)
            self.places.append(self.systems.Idx())
            panels.append(self.systems.Pmpp())
        self.panel, self.forecast = np.array(panels), 1000 * np.array([unit.forecast_mw for unit in units])
        self.cut_out = 1000 * np.array([unit.cut_out_mw for unit in units])
        limits = [np.inf if unit.p_limit_mw is None else unit.p_limit_mw for unit in units]
        self.most = 1000 * np.minimum([unit.rating_mva for unit in units], limits)

    def release(self) -> None:
        """Take away the plan's set-points and caps."""
        for place, percent in zip(self.places, 100 * self.most / self.panel, strict=True):
            self.systems.Idx(place)
            self.dss(f'edit "pvsystem.{self.systems.Name()}" kvar=0 %pmpp={percent}')

    def shine(self, sun: Array) -> None:
        for place, irradiance in zip(self.places, (sun / self.panel).tolist(), strict=True):
            self.systems.Idx(place)
            self.systems.Irradiance(irradiance)

    def undelivered(self, sun: Array) -> float:
        delivered = 0.0
        for place in self.places:
            self.systems.Idx(place)
            delivered += self.systems.kW()
        return float(np.minimum(sun, self.most)[sun >= self.cut_out].sum() - delivered)


class Positions:
    """Where the study's taps and switched capacitors stand now, to go back to."""

    def __init__(self, dss: Any, result: Result) -> None:
        self.dss = dss
        windings = [(row.transformer, row.winding) for row in result.regulators]
        self.taps = {winding: self._tap(*winding) for winding in windings}
        self.banks = {row.capacitor: self._is_closed(row.capacitor) for row in result.capacitors}

    def restore(self) -> None:
        """Only what has moved is set, since OpenDSS then factorises its matrix again."""
        for winding, ratio in self.taps.items():
            if self._tap(*winding) != ratio:
                self.dss.Transformers.Tap(ratio)
        for name, is_closed in self.banks.items():
            if self._is_closed(name) != is_closed:
                bank = f'"capacitor.{name}"'
                self.dss(f"edit {bank} states=[{is_closed:d}]\n{'close' if is_closed else 'open'} {bank} 1")

    def _tap(self, transformer: str, winding: int) -> float:
        self.dss.Transformers.Name(transformer)
        self.dss.Transformers.Wdg(winding)
        return self.dss.Transformers.Tap()

    def _is_closed(self, name: str) -> bool:
        self.dss.Capacitors.Name(name)
        return any(self.dss.Capacitors.States()) and not self.dss.CktElement.IsOpen(1, 0)


class VoltageLimits:
    """On the voltages that customers see: to ground, or to another node of the bus."""

    def __init__(self, dss: Any, result: Result) -> None:
        self.dss, rows = dss, [row for row in result.buses if row.v_max_pu]
        places = {name: place for place, name in enumerate(dss.Circuit.AllNodeNames())}
        self.nodes = np.array([places[row.bus] for row in rows])
        self.low, self.high = np.array([(row.v_min_pu, row.v_max_pu) for row in rows]).T
        self.paired = np.flatnonzero([row.across is not None for row in rows])
        self.others = [places[rows[row].across] for row in self.paired]
        self.bases = np.ones(0)
        if isinstance(circuit := result.study.network, Circuit) and circuit.across_base is not None:
            bases = dict(zip(circuit.nodes, circuit.base_voltage * circuit.across_base, strict=True))
            self.bases = np.array([bases[str(rows[row].bus)] for row in self.paired])

    def excess(self) -> Array:
        """In pu: a row for the lower limits, and one for the upper."""
        v = self.dss.Circuit.AllBusMagPu()[self.nodes]
        if self.others:
            volts = self.dss.Circuit.AllBusVolts().view(complex)
            v[self.paired] = np.abs(volts[self.nodes[self.paired]] - volts[self.others]) / self.bases
        return np.array([self.low - v, v - self.high])
