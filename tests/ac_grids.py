"""Small made-up meshed grids, and plans on them, for the AC response and the recovery."""

from dataclasses import replace

import numpy as np

from admm_grid.network.model import Branches, Buses, Costs, Generators, Network, OpfData
from admm_grid.powerflow.newton import branch_flows, newton
from admm_grid.transmission.grid import Grid, Plan, Wind
from admm_grid.transmission.uncertainty import ForecastErrors


def make_grid(loads, lines, units, sources=(0,), wind=(), uncertain=()):
    """Lines are (start, end, z, tap), units (bus, p_min, p_max, q_min, q_max) and farms (bus, forecast)."""
    load, count = np.array(loads, dtype=complex), len(loads)
    start, end, impedance, tap = map(np.array, zip(*lines, strict=True))
    bus, *limits = map(np.array, zip(*units, strict=True))
    ones, unlimited, none = np.ones(count), np.full(len(lines), np.inf), np.zeros(0)
    is_source, names = np.isin(range(count), sources), tuple(range(1, count + 1))
    buses = Buses(names, is_source, ones < 0, ones + 0j, load, 0j * ones, 0.9 * ones, 1.1 * ones)
    branches = Branches(start, end, impedance, 2j * impedance.real, tap + 0j, unlimited)
    prices = np.r_[10.0 + np.arange(len(bus)), 0 * bus]
    costs = Costs(np.c_[0 * prices, prices], none.astype(int), none, none)
    operating = OpfData(*(1.0 * limit for limit in limits), costs, -unlimited, unlimited)
    farms = Wind(np.array([f[0] for f in wind], dtype=int), np.array([f[1] for f in wind]), np.ones(len(wind)))
    places, q_per_p = np.r_[farms.bus, uncertain].astype(int), [load[b].imag / load[b].real for b in uncertain]
    errors = ForecastErrors(places, np.eye(len(places)), np.r_[np.zeros(len(wind)), q_per_p])
    return Grid(
        Network("made-up", 100.0, buses, branches, Generators(bus, 0j * bus, 0.0 * bus)), operating, farms, errors
    )


def make_plan(grid, p, v=1.0, **changes):
    """Set-points only, as from a relaxation without angles."""
    p, voltage = np.array(p, dtype=float), v * np.ones(len(grid.net_load), dtype=complex)
    shares, flow = grid.fixed_participation("capacity"), 0 * grid.network.branches.tap
    return replace(Plan(0.0, p, 0 * p, shares, voltage, flow, np.full(len(grid.wind.bus), 0.2)), **changes)


def ring(q_limit=2.0):
    """Five buses with a phase shifter. Bus 0 and bus 2 have two generators, and bus 3 one without reactive range."""
    lines = [(0, 1, 0.01 + 0.08j, 1), (1, 2, 0.02 + 0.1j, 1), (2, 3, 0.01 + 0.06j, 0.98 * np.exp(0.03j))]
    lines += [(3, 4, 0.02 + 0.09j, 1), (4, 0, 0.01 + 0.07j, 1), (1, 4, 0.03 + 0.2j, 1)]
    units = [(0, 0, 3, -3, 3), (0, 0, 1, -1, 1), (2, 0, 2, -q_limit, q_limit), (2, 0, 1, -q_limit / 4, q_limit / 4)]
    loads = [0.1, 1.2 + 0.4j, 0.3 + 0.1j, 0.8 + 0.3j, 1 + 0.2j]
    return make_grid(loads, lines, [*units, (3, 0, 1, 0, 0)], wind=[(4, 0.6), (2, 0.2)], uncertain=[1])


def ring_plan(grid, **changes):
    return make_plan(grid, [0.9, 0.3, 0.8, 0.3, 0.3], np.array([1.03, 1, 1.02, 1, 1]), **changes)


def with_limits(grid, **limits):
    """Replace limits of the generators, the buses or the branches by name."""

    def changed(record):
        own = {
            key: np.broadcast_to(1.0 * np.array(limits[key]), old.shape)
            for key, old in vars(record).items()
            if key in limits
        }
        return replace(record, **own)

    network = replace(grid.network, buses=changed(grid.network.buses), branches=changed(grid.network.branches))
    return replace(grid, network=network, operating=changed(grid.operating))


def plain_flow(grid, plan, held, errors=None):
    """Each bus's voltage and generation from an ordinary power flow of one sample."""
    network, farms = grid.network, len(grid.wind.bus)
    errors = np.zeros(len(grid.errors.bus)) if errors is None else errors
    load = network.buses.load.copy()
    for bus, output, ratio in zip(grid.wind.bus, grid.wind.forecast + errors[:farms], plan.wind_q_per_p, strict=True):
        load[bus] -= output * (1 + 1j * ratio)
    for bus, error in zip(grid.errors.bus[farms:], errors[farms:], strict=True):
        load[bus] -= error * network.buses.load[bus] / network.buses.load[bus].real
    buses = replace(network.buses, load=load, voltage=plan.voltage, is_regulated=np.isin(range(len(load)), held))
    units = replace(network.generators, power=plan.p - plan.participation * errors.sum() + 1j * plan.q)
    voltage = newton(replace(network, buses=buses, generators=units))
    for ends, flow in zip((network.branches.start, network.branches.end), branch_flows(network, voltage), strict=True):
        np.add.at(load, ends, flow)
    return voltage, load
