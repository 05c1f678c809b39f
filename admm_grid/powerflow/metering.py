"""From an unbalanced feeder's voltages to the quantities that have limits, and to what its controls measure."""

from collections.abc import Sequence

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.network.model import Lines
from admm_grid.network.phases import Nodes, Ties
from admm_grid.network.switches import Reading, Switch
from admm_grid.powerflow.matrices import Matrix


def factors(switches: Sequence[Switch], ties: Ties, positions: Array) -> Array:
    """For each tie, at one column of positions or at a batch."""
    return np.reshape([s.factor(own) for s, own in zip(switches, positions, strict=True)], positions.shape)[ties.switch]


def limited_voltage(nodes: Nodes, voltage: Complex) -> Complex:
    """For each node, what customers see, over its nominal size."""
    own = voltage[: len(nodes.name)]
    if (rows := np.flatnonzero(nodes.across)).size:
        own = own.copy()
        own[rows] = (voltage[rows] - voltage[rows + nodes.across[rows]]) / nodes.across_base[rows, None]
    return own


def tap_factors(voltage_meters: Matrix, factor: Array) -> Array:
    """A meter behind a tap has the current at its node once multiplied by this, its tie's factor. Others have 1."""
    at_ties = voltage_meters[:, voltage_meters.shape[1] - len(factor) :]
    return 1 + at_ties @ (factor - 1)


def loading(lines: Lines, voltage: Complex, current: Complex, tap_factor: Array) -> Array:
    return np.abs(current) * np.where(lines.is_power[:, None], np.abs(voltage), tap_factor)


def readings(switches: Sequence[Switch], positions: Array, voltage: Complex, current: Complex) -> Array:
    """From the switches' meters, in volts and amperes."""
    rows, first, pairs = [], 0, list(zip(switches, positions, strict=True))
    # The admittances of a tapped winding or a switched bank give the current behind its tie.
    turns = {(switch.element, node): switch.factor(position) for switch, position in pairs for node in switch.nodes}
    for switch, position in pairs:
        for reading in switch.readings:
            own = slice(first, first := first + len(reading.meters))
            metered = zip(reading.meters, current[own], strict=True)
            through = [amperes * turns.get((meter.element, meter.node), 1.0) for meter, amperes in metered]
            scale = reading.scale / switch.ratio(position) if reading.is_before_tap else reading.scale
            rows.append(scale * _measured(reading, voltage[own], np.array(through)))
    return np.reshape(rows, (len(rows), voltage.shape[1]))


def _measured(reading: Reading, voltage: Complex, current: Complex) -> Array:
    if reading.quantity in ("watts", "vars", "power_factor"):
        power = (voltage * current.conj()).sum(axis=0)
        if reading.quantity != "power_factor":
            return power.real if reading.quantity == "watts" else power.imag
        factor = np.divide(np.abs(power.real), np.abs(power), out=np.ones(len(power)), where=power != 0)
        # A leading power factor runs on from 1 to 2.
        return np.where(power.imag < 0, 2 - factor, factor)
    compensated = np.abs(voltage + complex(reading.resistance, reading.reactance) * current)
    value = np.abs(current) if reading.quantity == "current" else compensated - reading.impedance * np.abs(current)
    if reading.pick == "mean":
        return value.mean(axis=0)
    size = np.abs(current if reading.quantity == "current" else voltage)
    return np.take_along_axis(value, (np.argmax if reading.pick == "max" else np.argmin)(size, axis=0)[None], 0)[0]
