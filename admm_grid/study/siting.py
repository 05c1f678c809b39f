"""Made-up inverters that fit a feeder."""

from collections.abc import Callable
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from admm_grid.arrays import Array
from admm_grid.network.circuit import GROUND, PHASES, Circuit, constant_legs
from admm_grid.network.connections import leg_ends
from admm_grid.network.model import BusName, Network

SITES = 8
# All forecasts together are at most this share of the load, and each is this share of its rating.
PV_SHARE, FORECAST_SHARE = 0.2, 0.5
# A load beyond this many times the median of the largest stands for a whole feeder, and counts as only that much.
LUMPED = 3.0
# At its rating, an inverter moves its own voltage by at most this, in pu.
LARGEST_RISE = 0.02
# An admittance to ground in pu that lets floating parts be factorized, and is too small to stiffen any other.
LEAK = 1e-9


class Site(NamedTuple):
    place: BusName
    connection: str
    forecast_kw: float

    @property
    def rating_kva(self) -> float:
        return self.forecast_kw / FORECAST_SHARE


def choose_sites(
    loads_kw: dict[tuple[BusName, str], float], stiffness: Callable[[list[tuple[BusName, str]]], Array]
) -> list[Site]:
    """At the largest loads. None is rated above its load, which its lines and transformer carry already."""
    largest = sorted(loads_kw, key=lambda place: -loads_kw[place])[:SITES]
    most = LUMPED * median(loads_kw[place] for place in largest)
    places = [place for place in loads_kw if place in largest]
    kw = np.minimum([loads_kw[place] for place in places], most)
    share = min(PV_SHARE * sum(min(load, most) for load in loads_kw.values()) / kw.sum(), FORECAST_SHARE)
    forecasts = np.minimum(share * kw, FORECAST_SHARE * LARGEST_RISE * stiffness(places))
    return [Site(*place, float(f"{forecast:.2g}")) for place, forecast in zip(places, forecasts, strict=True)]


def bus_stiffness(network: Network, places: list[tuple[BusName, str]]) -> Array:
    buses, branches = network.buses, network.branches
    across = _differences(list(zip(branches.start, branches.end, strict=True)), len(buses.name))
    series = across @ sparse.diags_array(1 / branches.impedance) @ across.T
    matrix = series + sparse.diags_array(np.where(buses.is_source, 1 / LEAK, 0.0))
    return 1e3 * network.base_mva / _impedances(matrix, [(buses.name.index(bus), GROUND) for bus, _ in places])


def nodal_stiffness(circuit: Circuit, places: list[tuple[BusName, str]]) -> Array:
    """From each place's weakest leg."""
    stamps, base, index = circuit.stamps, circuit.base_voltage, {name: node for node, name in enumerate(circuit.nodes)}
    legs = constant_legs([leg_ends(str(place), connection, index) for place, connection in places])
    kva = stamps.admittance * base[stamps.row] * base[stamps.column] / 1e3
    matrix = sparse.csr_array((kva, (stamps.row, stamps.column)), shape=(len(base),) * 2)
    is_between_phases = (legs.end != GROUND) & (circuit.node_phase[legs.end] <= PHASES)
    rise = legs.share * _impedances(matrix, list(zip(legs.start, legs.end, strict=True)))
    worst = np.zeros(len(places))
    np.maximum.at(worst, legs.load, rise / np.where(is_between_phases, 3, 1))
    return 1 / worst


def _impedances(admittance: sparse.csr_array, pairs: list[tuple[int, int]]) -> Array:
    """The magnitude of the Thévenin impedance between each two nodes."""
    size = admittance.shape[0]
    current = _differences(pairs, size).toarray().astype(complex)
    voltage = splu((admittance + LEAK * sparse.eye_array(size)).tocsc()).solve(current)
    return np.asarray(np.abs((current * voltage).sum(axis=0)))


def _differences(pairs: list[tuple[int, int]], size: int) -> sparse.csr_array:
    """A column for each pair, with 1 at its first node and -1 at its second, unless that is ground."""
    entries = np.tile([1.0, -1.0], len(pairs)), (np.ravel(pairs) % (size + 1), np.arange(len(pairs)).repeat(2))
    return sparse.csr_array(entries, shape=(size + 1, len(pairs)))[:size]
