"""What each bus draws, and how that follows the voltage."""

from typing import Any

import numpy as np
import pandas as pd

from admm_grid.arrays import Array, Complex, Index
from admm_grid.readers.pandapower.checks import ElementTable, column

# In the order of `Network.load_shares`.
SHARES = ["const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent"]
CONSUMERS = ("load", "motor", "ward", "xward", "asymmetric_load")
# A measured load does not replace these.
OTHER_LOADS = ("storage", "asymmetric_sgen")


def bus_loads(net: Any, buses: Any, kinds: tuple[str, ...] = (*CONSUMERS, *OTHER_LOADS)) -> Complex:
    """In MVA at 1 pu. pandapower's own sums would put all the load of fused buses on one of them."""
    drawn = [pd.Series([], pd.Index([], np.int64), complex)]
    for kind in kinds:
        if len(table := net[kind][net[kind].in_service]):
            drawn.append(pd.Series(np.asarray(_power(kind, table), dtype=complex), table.bus))
    return pd.concat(drawn).groupby(level=0).sum().reindex(buses, fill_value=0).to_numpy(complex)


def _power(kind: str, table: Any) -> Any:
    if kind.endswith("ward"):
        return table.ps_mw + 1j * table.qs_mvar
    if kind == "motor":
        active = table.pn_mech_mw * table.loading_percent / table.efficiency_percent
        return table.scaling * active * (1 + 1j * np.tan(np.arccos(table.cos_phi)))
    if kind.startswith("asymmetric"):
        total = sum(table[f"p_{phase}_mw"] + 1j * table[f"q_{phase}_mvar"] for phase in "abc")
        return table.scaling * total * (-1 if kind.endswith("sgen") else 1)
    return table.scaling * (table.p_mw + 1j * table.q_mvar)


def load_shares(net: Any, row_of: Index, count: int, case: str) -> tuple[Array, Index]:
    """The shares of each of pandapower's rows, and the rows whose loads differ in them.

    `runpp` takes the plain mean over a bus's loads, whatever their sizes, and of fused buses the last in a set.
    """
    for name in SHARES:
        net.load[name] = column(net.load, name, 0.0)
    loads = net.load[net.load.in_service & (row_of[net.load.bus] < count)]
    for impedance, current in (SHARES[:2], SHARES[2:]):
        wrong = ~(np.isfinite(total := loads[impedance] + loads[current]) & (total <= 100))
        ElementTable(case, "load", loads).refuse(wrong, impedance, f"with {current} it must not pass 100")
    means, shares = loads.groupby("bus")[SHARES].mean() / 100, np.zeros((count, len(SHARES)))
    order = [bus for bus in set(net.load.bus) if bus in means.index]
    shares[row_of[order]] = means.loc[order].to_numpy()
    differing = loads.groupby(row_of[loads.bus])[SHARES].nunique().max(axis=1) > 1
    return shares, differing.index[differing].to_numpy(np.intp)
