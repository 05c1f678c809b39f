"""Studies on unbalanced feeders, and OpenDSS as the judge of their set-points."""

import numpy as np
from opendssdirect import dss

from admm_grid.readers.cases import BUNDLED, read_case

IEEE13 = BUNDLED / "ieee13.dss"
PLACES = ["611.3", "652.1", "675.1", "675.2", "675.3", "646.2.3", "634.1", "634.3", "680.1.2.3"]
TURN = np.exp(2j * np.pi * np.arange(3) / 3)


def ieee13(case=IEEE13, kva=300, **network):
    return {
        "network": {"case": case, "v_min": 0.99, "v_max": 1.07} | network,
        "inverter": [{"bus": place, "rating_kva": kva, "forecast_kw": kva / 2} for place in PLACES],
        "uncertainty": {"samples": 400, "load_sigma": 0.05},
    }


def ieee123(shared):
    """Thirty single-phase inverters at loads; the upper voltage limit binds."""
    case = shared / "cases/opendss/ieee123/IEEE123Master.dss"
    circuit = read_case(case)
    places = np.random.default_rng(1).choice(sorted({circuit.nodes[n] for n in circuit.legs.start}), 30, replace=False)
    return {
        "network": {"case": case, "v_min": 0.95, "v_max": 1.05, "regulators": "frozen"},
        "inverter": [{"bus": place, "rating_kva": 100, "forecast_kw": 50} for place in places],
        "uncertainty": {"samples": 200},
    }


class Judge:
    """The file in OpenDSS, with each inverter as a negative constant-power load."""

    def __init__(self, case, inverters):
        self.dss, self.inverters = dss.NewContext(), inverters
        self.dss.Basic.AllowChangeDir(False)
        self.dss(f'redirect "{case}"\nset tolerance=1e-10 maxiterations=200\nsolve\nset controlmode=off')
        for number, row in enumerate(inverters):
            self.dss.Circuit.SetActiveBus(row.bus.partition(".")[0])
            phases, kv = 3 if row.bus.count(".") > 2 else 1, self.dss.Bus.kVBase()
            self.dss(f"new load.pv{number} bus1={row.bus} phases={phases} kv={1.5 * kv} vminpu=0.2 vmaxpu=3 vlowpu=0.1")

    def run(self, q_mvar):
        """Node voltages in pu, the VUF of each three-phase bus but the source, and the losses in kW."""
        for number, (row, q) in enumerate(zip(self.inverters, q_mvar, strict=True)):
            self.dss(f"edit load.pv{number} kw={-1000 * row.p_mw:.12f} kvar={-1000 * q:.12f}")
        self.dss.Solution.Solve()
        circuit = self.dss.Circuit
        names = circuit.AllNodeNames()
        phasors = dict(zip(names, np.array(circuit.AllBusVolts()).view(complex), strict=True))
        trios = {bus: [phasors.get(f"{bus}.{phase}") for phase in "123"] for bus in circuit.AllBusNames()[1:]}
        vuf = {bus: abs(v @ TURN.conj()) / abs(v @ TURN) for bus, v in trios.items() if None not in v}
        return dict(zip(names, circuit.AllBusMagPu(), strict=True)), vuf, circuit.Losses()[0] / 1000
