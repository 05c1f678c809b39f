from dataclasses import replace

import pytest

from admm_grid import load_study, solve


@pytest.fixture(scope="session")
def result():
    return solve(load_study("case33bw-paper"))


@pytest.fixture(scope="session")
def unconverged():
    return solve(load_study("case33bw-paper", {"solver.max_iterations": 3}))


@pytest.fixture(scope="session")
def renamed(result):
    """Gives the result with bus 18, which ends a branch and has an inverter, under another name."""

    def rename(name):
        buses = [replace(row, bus=name) if row.bus == 18 else row for row in result.buses]
        inverters = [replace(row, bus=name) if row.bus == 18 else row for row in result.inverters]
        return replace(result, buses=buses, inverters=inverters)

    return rename


@pytest.fixture(scope="session")
def unbalanced():
    """IEEE 13 with one-, two- and three-phase inverters, and an ε of their own."""
    pytest.importorskip("opendssdirect")
    study = {
        "network": {"case": "ieee13", "v_min": 0.95, "v_max": 1.07},
        "inverter": [{"bus": bus, "rating_kva": 200, "forecast_kw": 170} for bus in ("611.3", "684.1.3", "671")],
        "risk": {"inverter_epsilon": 0.15},
        "solver": {"objective": "vuf"},
    }
    return solve(load_study(study))
