"""Seeded random studies, and a verdict on each run that rests on an independent power flow.

scripts/check-feeders [COUNT [FIRST SEED]]
"""

import sys
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from feeders import write_case
from random_circuits import RandomCircuit
from replay import Replay, planned_positions

from admm_grid import ConvergenceError, load_study, power_flow, solve

SOUND = ("converged", "infeasible", "unconverged")
# A limit holds to the solver's tolerance of 1e-5 in the squared voltage, and a cost is optimal to this share.
SLACK, GAP = 2e-5, 1e-3


class Balanced:
    """A radial MATPOWER case on 1 MVA, with shunts, a fixed tap and ratings. Bus 1 is the source."""

    def __init__(self, rng, folder):
        count = rng.integers(3, 30)
        self.parent = np.array([rng.integers(max(0, bus - rng.choice([1, 2, 8])), bus) for bus in range(1, count + 1)])
        self.z = (
            rng.lognormal(0, 0.8, count) * np.exp(1j * rng.uniform(0.2, 1.35, count)) * rng.uniform(0.02, 0.12) / count
        )
        self.load = rng.lognormal(0, 0.8, count) * (rng.random(count) < 0.8) * np.exp(1j * rng.uniform(0, 0.7, count))
        self.load = np.r_[0, (self.load + 0.01) / np.abs(self.load + 0.01).sum() * rng.uniform(0.3, 1.5)]
        self.shunt = np.r_[0, (rng.random(count) < 0.05) * 0.1]
        self.tap = np.where(np.arange(count) == rng.integers(3 * count), rng.uniform(0.97, 1.02), 1.0)
        self.source = round(rng.uniform(1.0, 1.04), 3)
        at, penetration = rng.integers(2, count + 2, rng.integers(1, 8)), rng.choice([0.3, 1, 3])
        self.inverters = [{"bus": int(bus)} | _sizes(rng, penetration / len(at)) for bus in at]
        pv = [unit["forecast_mw"] for unit in self.inverters]
        usual = np.maximum(self.flow(at, pv)[1], self.flow([], [])[1])
        self.rating = np.where(rng.random(count) < rng.choice([0, 0, 0.3]), usual * rng.uniform(0.9, 1.6, count), 0)
        lines = zip(self.parent + 1, range(2, count + 2), self.z, self.rating, self.tap, strict=True)
        shunts = dict(enumerate(self.shunt, 1))
        self.case = write_case(folder / "case.m", dict(enumerate(self.load, 1)), lines, (1,), shunts, self.source)

    def flow(self, buses, powers):
        """Voltages and line loadings, by Z-bus iteration on the admittance matrix."""
        lower, series, injected = np.arange(1, len(self.load)), 1 / self.z, -self.load
        np.add.at(injected, np.array(buses, dtype=int) - 1, powers)
        across = np.zeros((len(lower), len(self.load)))
        across[lower - 1, self.parent], across[lower - 1, lower] = 1 / self.tap, -1
        y, v = across.T * series @ across + np.diag(1j * self.shunt), np.full(len(self.load), self.source + 0j)
        impedance = np.linalg.inv(y[1:, 1:])
        for _ in range(300):
            v[1:] = impedance @ ((injected[1:] / v[1:]).conj() - y[1:, 0] * v[0])
        return np.abs(v), np.abs(series * (across @ v)) * np.abs([v[self.parent] / self.tap, v[1:]]).max(axis=0)

    def replayed(self, result, folder):
        powers = [complex(row.p_mw, row.q_mvar) for row in result.inverters]
        v, loading = self.flow([row.bus for row in result.inverters], powers)
        assert (loading <= self.rating * (1 + 1e-3) + SLACK)[self.rating > 0].all(), "a rating is passed"
        return dict(enumerate(v, 1))


class Unbalanced:
    def __init__(self, rng, folder):
        circuit = RandomCircuit.settling(rng, folder)
        self.case, self.load_scale = circuit.write(folder), float(rng.choice([1, 1, 0.2, 0.5, 1.4]))
        at, penetration = rng.choice(list(circuit.phases)[1:], rng.integers(1, 7)), rng.choice([0.3, 1, 2.5])
        self.inverters = []
        for bus in at:
            single = len(circuit.phases[bus]) < 3 or rng.random() < 0.5
            sizes = _sizes(rng, penetration * circuit.kw / 1000 / len(at) / (2 if single else 1))
            self.inverters.append({"bus": f"{bus}.{rng.choice(circuit.phases[bus])}" if single else str(bus)} | sizes)

    def replayed(self, result, folder):
        replay = Replay(self.case, result, folder / "plan")
        assert replay.positions() == planned_positions(result), "OpenDSS moves the taps or the capacitors"
        return replay.voltages()


def _sizes(rng, mw):
    forecast = float(mw * rng.uniform(0.5, 1.5))
    return {"forecast_mw": forecast, "rating_mva": forecast * rng.choice([1.1, 1.3, 1.6, 3.0])}


def random_study(seed, folder):
    """Its limits range from loose to beyond reach."""
    rng = np.random.default_rng(seed)
    feeder = (Balanced, Unbalanced)[seed % 2](rng, folder)
    try:
        v = [row.v_pu for row in power_flow(feeder.case).buses]
    except ConvergenceError:
        # Without its PV, this feeder cannot carry its load.
        v = [0.95, 1.05]
    limits = {"v_min": min(v) - rng.uniform(-0.01, 0.04), "v_max": max(v) + rng.uniform(-0.005, 0.03)}
    study = {
        "network": {"case": feeder.case, **limits, "v_max": max(limits["v_max"], limits["v_min"] + 0.02)},
        "inverter": feeder.inverters,
        "control": {"curtailment": rng.choice(["none", "least", "fair"], p=[0.6, 0.32, 0.08])},
        "risk": {"method": rng.choice(["gaussian", "none"], p=[0.65, 0.35])},
        "uncertainty": {"load_sigma": rng.choice([0, 0.05])},
        "solver": {"partition": rng.choice(["inverter", "bus"], p=[0.85, 0.15])},
    }
    if isinstance(feeder, Unbalanced):
        study["network"] |= {"load_scale": feeder.load_scale, "regulators": rng.choice(["auto"] * 7 + ["frozen"])}
    if rng.random() < 0.25:
        faults = {"loss": rng.uniform(0.05, 0.3), "max_delay": rng.integers(3)}
        study["links"] = faults | {"on_missing": rng.choice(["wait", "stale"]), "seed": seed}
    return feeder, study


def verdict(seed):
    """One of `SOUND`, or what is wrong; and the details."""
    with TemporaryDirectory() as name:
        try:
            feeder, study = random_study(seed, folder := Path(name))
            result = solve(load_study(study))
            if result.status == "infeasible":
                central = solve(load_study(study, {"solver.method": "central"}))
                return ("false infeasible" if central.status == "converged" else "infeasible"), result.message
        except Exception:
            return "traceback", traceback.format_exc(limit=-3)
        if result.status != "converged":
            return "unconverged", result.message
        try:
            _confirm(result, feeder.replayed(result, folder))
        except AssertionError as fault:
            return "false converged", str(fault)
        return "converged", ""


def _confirm(result, voltages):
    for row in result.buses:
        v = voltages[row.bus]
        assert abs(v - row.ac_v_pu) < 1e-6, f"{v} at {row.bus}, not {row.ac_v_pu}"
        assert row.v_min_pu is None or row.v_min_pu - SLACK < v < row.v_max_pu + SLACK, f"{v} breaks {row}"
    for row in result.inverters:
        assert np.hypot(row.p_mw, row.q_mvar) <= row.rating_mva * (1 + 1e-6), f"overloaded: {row}"
    # Taps are rounded and fair shares are searched coarsely, so two sound runs of those may differ.
    is_unique = not (result.regulators or result.capacitors) and result.price_of_fairness_kw is None
    assert not (result.central and is_unique) or result.central.gap < GAP, f"a gap of {result.central.gap:.1e}"


def main(count=2000, first=0):
    counts = Counter()
    with ProcessPoolExecutor() as pool:
        for seed, (outcome, details) in enumerate(pool.map(verdict, range(first, first + count)), first):
            counts[outcome] += 1
            if outcome not in SOUND[:2]:
                print(f"seed {seed}: {outcome}: {details}", flush=True)
    print(", ".join(f"{number:,} {outcome}" for outcome, number in counts.most_common()))
    return not set(counts) <= set(SOUND) or counts["unconverged"] >= 0.01 * count


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
