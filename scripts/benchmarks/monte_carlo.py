"""Batched power flows and validation."""

from typing import Any

import numpy as np

from admm_grid import load_study, solve, validate
from admm_grid.arrays import Array, Complex
from admm_grid.network.feeder import Feeder, make_feeder
from admm_grid.network.hosted import Area, RadialAreas
from admm_grid.powerflow.flow import settle
from admm_grid.powerflow.sweep import Sweep
from admm_grid.readers.cases import BUNDLED
from admm_grid.readers.matpower import read_matpower
from admm_grid.risk.sampling import Purpose, block_size
from benchmarks.measuring import Inputs, Rows, command, fastest, solved

SAMPLES, TOLERANCE = 10_000, 1e-8
VOLTS, VOLT_AMPERES = 12_660.0, 1e7


def power_flow(_: Inputs) -> Rows:
    feeder = make_feeder(read_matpower(BUNDLED / "case33bw.m", "case33bw"))
    load = feeder.load[:, None] * (1 + 0.1 * np.random.default_rng(0).normal(size=(len(feeder.load), SAMPLES)))
    hosted, block = RadialAreas.whole(Area(feeder)), block_size(len(load), Purpose.VALIDATION)

    def sweep(load: Complex) -> Array:
        flow = Sweep(hosted, load)
        settle(flow, load[:0], tolerance=TOLERANCE)
        return np.sqrt(flow.squared_voltage())

    model = _power_grid_model(feeder)
    powers = {"p_specified": load.real, "q_specified": load.imag}
    batch = {
        "update_data": {"sym_load": {key: np.ascontiguousarray(VOLT_AMPERES * part.T) for key, part in powers.items()}},
        "calculation_method": "iterative_current",
        "error_tolerance": TOLERANCE,
        "threading": -1,
        "output_component_types": {"node": ["u_pu"]},
    }
    theirs, expected = fastest(lambda: model.calculate_power_flow(**batch)["node"]["u_pu"].T, 7)
    ours, found = fastest(lambda: np.hstack([sweep(load[:, at : at + block]) for at in range(0, SAMPLES, block)]), 7)
    yield (
        "Batch AC power flow, 33 buses, 10,000 samples, 1e-8: power-grid-model ÷ ours",
        f"{theirs / ours:.1f}×; voltages agree within {np.abs(found - expected).max():.0e} pu",
    )


def _power_grid_model(feeder: Feeder) -> Any:
    from power_grid_model import PowerGridModel, initialize_array

    n, ohms = len(feeder.name), feeder.impedance[1:] * VOLTS**2 / VOLT_AMPERES
    lines = {"from_node": feeder.parent[1:], "to_node": range(1, n), "from_status": 1, "to_status": 1}
    tables: dict[str, dict[str, Any]] = {
        "node": {"id": range(n), "u_rated": VOLTS},
        "line": {"id": range(n, 2 * n - 1), "r1": ohms.real, "x1": ohms.imag, "c1": 0, "tan1": 0} | lines,
        "sym_load": {"id": range(2 * n, 3 * n), "node": range(n), "status": 1, "type": 0},
        "source": {"id": [3 * n], "node": 0, "status": 1, "u_ref": 1, "sk": 1e20},
    }
    arrays = {kind: initialize_array("input", kind, len(columns["id"])) for kind, columns in tables.items()}
    for kind, columns in tables.items():
        for name, values in columns.items():
            arrays[kind][name] = values
    return PowerGridModel(arrays)


def validation(inputs: Inputs) -> Rows:
    solved("case33bw-paper", inputs.scratch)
    arguments = "validate", inputs.scratch, "--samples", 1_000_000
    one, megabytes = fastest(lambda: command(*arguments), 1)
    two, _ = fastest(lambda: command(*arguments, ranks=2), 1)
    yield (
        "`validate`, 1,000,000 samples, case33bw-paper",
        f"{megabytes:.0f} MB, {one:.1f} s; 1 rank ÷ 2 ranks {one / two:.1f}×",
    )


def risk_methods(inputs: Inputs) -> Rows:
    """The rate that each method promises, and its mean losses."""
    for source in ("case33bw-paper", *map(str, inputs.studies("case69-s*") + inputs.studies("case141-s*"))):
        cells = []
        for method in ("gaussian", "quantile", "tuned", "joint", "scenario", "moment"):
            result = solve(load_study(source, {"solver.model": "ac", "risk.method": method}), compare=False)
            if result.status != "converged":
                cells.append(f"`{method}` {result.status}")
                continue
            checked = validate(result, 40_000)
            rate = checked.joint_rate if method in ("joint", "scenario") else checked.worst_voltage_rate
            cells.append(f"`{method}` {rate:.1%}, {checked.mean_losses_kw:,.1f}")
        yield result.study.name, "; ".join(cells)
