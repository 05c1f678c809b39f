"""Plans put back into OpenDSS and pandapower, which judge them."""

import numpy as np
import pytest
from opendssdirect import dss
from pandapower_nets import solved

from admm_grid import save_result, to_pandapower


def planned_positions(result):
    taps = {f"regcontrol.{row.name}": row.tap for row in result.regulators}
    return taps | {f"capacitor.{row.capacitor}": row.closed for row in result.capacitors}


def positions_in(engine):
    taps = {f"regcontrol.{control.Name()}": control.TapNumber() for control in engine.RegControls}
    banks = {bank.Name(): any(bank.States()) and not engine.CktElement.IsOpen(1, 0) for bank in engine.Capacitors}
    return taps | {f"capacitor.{name}": is_closed for name, is_closed in banks.items()}


class Replay:
    """The master file and then `plan.dss`, with OpenDSS's controls acting."""

    def __init__(self, master, result, folder, tolerance=1e-9):
        self.result, self.dss = result, dss.NewContext()
        self.dss.Basic.AllowChangeDir(False)
        self.dss.Basic.AllowEditor(False)
        self.dss(f'redirect "{master}"')
        self.dss(f"set tolerance={tolerance} maxiterations=200 maxcontroliter=200")
        self.dss(f'redirect "{save_result(result, folder, plots=False) / "plan.dss"}"')
        assert self.dss.Solution.Converged()
        added = {f"pvsystem.{name}" for name in self.dss.PVsystems.AllNames()}
        self.names = [
            name if (name := f"pvsystem.admm_grid_{n}") in added else row.device
            for n, row in enumerate(result.inverters, 1)
        ]

    def voltages(self):
        return dict(zip(self.dss.Circuit.AllNodeNames(), self.dss.Circuit.AllBusMagPu(), strict=True))

    def taps(self):
        return {control.Name(): control.TapNumber() for control in self.dss.RegControls}

    def positions(self):
        planned = planned_positions(self.result)
        return {name: position for name, position in positions_in(self.dss).items() if name in planned}

    def assert_as_planned(self, tolerance=1e-6):
        result, found = self.result, self.voltages()
        planned = {row.bus: row.ac_v_pu for row in result.buses}
        assert planned == pytest.approx({node: found[node] for node in planned}, abs=tolerance)
        assert self.positions() == planned_positions(result)
        for name, row in zip(self.names, result.inverters, strict=True):
            self.dss.Circuit.SetActiveElement(name)
            given = -np.array(self.dss.CktElement.Powers()).view(complex).sum() / 1000
            assert given == pytest.approx(complex(row.p_mw, row.q_mvar), abs=1e-6)
            assert abs(given) <= row.rating_mva * (1 + 1e-6)


def confirmed_by_pandapower(result, net):
    """The solved copy, once it has the plan's voltages and keeps the study's limits and the file's ratings."""
    assert result.status == "converged", result.message
    net = solved(to_pandapower(result, net))
    rows = [row for row in result.buses if isinstance(row.bus, int)]
    assert [row.ac_v_pu for row in rows] == pytest.approx(
        net.res_bus.vm_pu[[row.bus for row in rows]].tolist(), abs=1e-6
    )
    assert all(row.v_min_pu - 1e-5 <= row.ac_v_pu <= row.v_max_pu + 1e-5 for row in rows if row.v_max_pu)
    assert max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max()) <= 100.01
    assert not (np.hypot(net.res_sgen.p_mw, net.res_sgen.q_mvar) > net.sgen.sn_mva * (1 + 1e-6)).any()
    return net
