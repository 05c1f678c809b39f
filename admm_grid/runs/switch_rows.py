"""The switches' positions as rows of a result, and back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from admm_grid.arrays import Array
from admm_grid.network.switches import Switch, reading_rows
from admm_grid.results.result import CapacitorRow, RegulatorRow, Result


def regulator_rows(switches: Sequence[Switch], positions: Array, readings: Array) -> list[RegulatorRow]:
    rows = dict[str, RegulatorRow]()
    for switch, at, own in zip(switches, map(round, positions.tolist()), reading_rows(switches), strict=True):
        if switch.kind == "tap":
            tap, ratio = switch.tap_per_position * at, float(switch.ratio(at))
            rows[switch.name] = RegulatorRow(switch.name, tap, _device(switch), switch.winding, ratio)
        elif switch.kind == "direction":
            forward_kw = float(np.nan_to_num(readings[own.start] / -switch.readings[0].scale)) / 1000
            rows[switch.name] = replace(rows[switch.name], reversed=bool(at), forward_kw=forward_kw)
    return list(rows.values())


def capacitor_rows(switches: Sequence[Switch], positions: Array) -> list[CapacitorRow]:
    pairs = zip(switches, positions.tolist(), strict=True)
    return [CapacitorRow(s.name, bool(round(at)), _device(s)) for s, at in pairs if s.kind == "capacitor"]


def planned_positions(switches: Sequence[Switch], result: Result) -> Array:
    taps, banks = {row.name: row for row in result.regulators}, {row.name: row for row in result.capacitors}

    def position(switch: Switch) -> float:
        if switch.kind == "capacitor":
            return banks[switch.name].closed
        row = taps[switch.name]
        return switch.tap_per_position * row.tap if switch.kind == "tap" else bool(row.reversed)

    return np.array(list(map(position, switches)), dtype=float)


def _device(switch: Switch) -> str:
    return switch.device.partition(".")[2]
