"""The storage table as batteries that a simulation may drive."""

from typing import Any

import numpy as np

from admm_grid.network.model import Network
from admm_grid.network.profiles import CaseBattery
from admm_grid.readers.pandapower.checks import column


def read_batteries(net: Any, network: Network) -> tuple[CaseBattery, ...]:
    """Those that have a power and a `max_e_mwh`."""
    table = net.storage[net.storage.in_service & net.storage.bus.isin(network.buses.name)]
    rating, energy = column(table, "sn_mva", 0.0), column(table, "max_e_mwh", 0.0)
    power = np.abs([column(table, name, 0.0) for name in ("min_p_mw", "max_p_mw")]).max(axis=0)
    power = np.where(power > 0, power, np.where(rating > 0, rating, np.abs(column(table, "p_mw"))))
    power = np.where(rating > 0, np.minimum(power, rating), power)
    drawn, share = (
        column(table, "scaling") * (column(table, "p_mw") + 1j * column(table, "q_mvar")),
        column(table, "soc_percent") / 100,
    )
    # SimBench gives a share in this column.
    efficiency = column(table, "efficiency_percent")
    efficiency = np.where(efficiency > 1, efficiency / 100, efficiency)
    batteries = []
    for row in np.flatnonzero((power > 0) & (energy > 0) & np.isfinite(power + energy)).tolist():
        bus, reserve = int(table.bus.iloc[row]), np.clip(column(table, "min_e_mwh", 0.0)[row] / energy[row], 0.0, 1.0)
        sizes = {"power_mw": power[row], "energy_mwh": energy[row], "reserve": reserve}
        sizes["initial"] = np.clip(np.nan_to_num(share[row], nan=0.5), reserve, 1.0)
        sizes |= {"rating_mva": rating[row]} if rating[row] > 0 else {}
        sizes |= {"efficiency": efficiency[row]} if 0 < efficiency[row] <= 1 else {}
        columns = {"bus": bus, "device": f"storage {table.index[row]}"} | {
            key: float(size) for key, size in sizes.items()
        }
        batteries.append(CaseBattery(columns, bus, float(drawn[row].real), float(drawn[row].imag), is_scaled=True))
    return tuple(batteries)
