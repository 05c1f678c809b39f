"""Unbalanced feeders: the batched power flow against OpenDSS, and the agents' solves."""

import numpy as np

from admm_grid import load_study, solve
from admm_grid.arrays import Array
from admm_grid.extras import require
from admm_grid.network.circuit import Circuit
from admm_grid.network.hosted import PhaseAreas
from admm_grid.network.ordering import make_phase_area
from admm_grid.powerflow.flow import settle
from admm_grid.powerflow.nodal import NodalNetwork
from admm_grid.readers.opendss import read_opendss
from admm_grid.risk.sampling import Purpose, block_size
from benchmarks.measuring import Inputs, Rows, fastest

SAMPLES = 10_000
IEEE123, IEEE8500 = "cases/opendss/ieee123/IEEE123Master.dss", "cases/opendss/ieee8500/Master.dss"


def power_flow(inputs: Inputs) -> Rows:
    (case,) = inputs.files(IEEE123)
    circuit = read_opendss(case, case.name)
    hosted = PhaseAreas.whole(make_phase_area(circuit, 1e6))
    scales = 1 + 0.1 * np.random.default_rng(0).normal(size=(len(circuit.loads), SAMPLES))

    def ours() -> Array:
        network, block, voltages = NodalNetwork(hosted), block_size(len(circuit.node_bus), Purpose.VALIDATION), []
        for start in range(0, SAMPLES, block):
            load = hosted.loads.power[:, None] * scales[:, start : start + block]
            settle(flow := network(load), load[:0])
            voltages.append(np.abs(flow.voltage))
        return np.hstack(voltages)[np.argsort(hosted.feeder.number)]

    dss = require("opendssdirect", "opendss").dss.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss(f'redirect "{case}"\nset tolerance=1e-8 maxiterations=100\nsolve\nset controlmode=off')

    def theirs() -> Array:
        voltages = []
        for sample in (circuit.load_power / 1000 * scales.T).tolist():
            dss.Loads.First()
            for kva in sample:
                dss.Loads.kW(kva.real)
                dss.Loads.kvar(kva.imag)
                dss.Loads.Next()
            dss.Solution.Solve()
            voltages.append(dss.Circuit.AllBusMagPu())
        return np.array(voltages).T

    (slow, expected), (fast, found) = fastest(theirs), fastest(ours)
    yield (
        f"Batch power flow, IEEE 123, {SAMPLES:,} samples, 1e-8: OpenDSS set-solve-read loop ÷ ours",
        f"{slow / fast:.1f}×; voltages agree within {np.abs(found - expected).max():.0e} pu",
    )


def agents(inputs: Inputs) -> Rows:
    (case,) = inputs.files(IEEE123)
    units = [{"bus": node, "rating_kva": 100, "forecast_kw": 50} for node in _at_loads(read_opendss(case, ""), 30)]
    large = {"network": {"case": case, "v_min": 0.95, "v_max": 1.05}, "inverter": units}
    for name, study in {"ieee13-paper": "ieee13-paper", "IEEE 123, 30 inverters": large}.items():
        results = {goal: solve(load_study(study, {"solver.objective": goal})) for goal in ("losses", "vuf")}  # type: ignore[arg-type]
        found = (f"`{goal}` {r.iterations}, gap {abs(r.central.gap):.0e}" for goal, r in results.items() if r.central)
        yield f"Iterations in all rounds, {name}", "; ".join(found)


def margins(inputs: Inputs) -> Rows:
    (case,) = inputs.files(IEEE8500)
    rows = "".join(f"{node.partition('.')[0]},20,10\n" for node in _at_loads(read_opendss(case, ""), 100))
    (inputs.scratch / "pv.csv").write_text(f"bus,rating_kva,forecast_kw\n{rows}")
    study = inputs.scratch / "large.toml"
    study.write_text(f"[network]\ncase = '{case}'\ninverters = 'pv.csv'\nv_min = 0.9\nv_max = 1.07\n")
    for name, path in {
        "8500-node feeder, 100 inverters": study,
        "epri-j1": inputs.files("field/epri-j1.toml")[0],
    }.items():
        default, certain = (
            min(solve(loaded, compare=False).solve_seconds for _ in range(2))
            for loaded in (load_study(path), load_study(path, {"risk.method": "none"}))
        )
        yield f'{name}, default ÷ `risk.method = "none"`', f"{default / certain:.1f}× ({default:.1f} s)"


def _at_loads(circuit: Circuit, count: int) -> list[str]:
    """Nodes with a load, on different buses."""
    names = circuit.nodes
    nodes = {circuit.node_bus[node]: names[node] for node in circuit.legs.start}
    return np.random.default_rng(1).choice(sorted(nodes.values()), count, replace=False).tolist()
