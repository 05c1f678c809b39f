"""A scheduled simulation as OpenDSS scripts: load shapes for every load, inverter and battery."""

from collections.abc import Iterator
from itertools import count
from typing import cast

import numpy as np

from admm_grid.arrays import Array, Complex
from admm_grid.network.circuit import Circuit
from admm_grid.network.connections import Connections
from admm_grid.network.settings import BatterySettings, InverterSettings
from admm_grid.runs.opendss_script import (
    CONSTANT_POWER,
    UnquotableError,
    held_commands,
    in_mode,
    position_commands,
    power_of,
    quoted,
    wiring_of,
)
from admm_grid.runs.simulation.controller import ControllerRun
from admm_grid.runs.switch_rows import capacitor_rows, regulator_rows
from admm_grid.study.case import replaced_devices
from admm_grid.study.study import feeder_case

SET_UP, STEPS = REPLAY_FILES = "replay.dss", "replay_steps.dss"


def replay_scripts(run: ControllerRun) -> dict[str, str]:
    """None for a feeder that did not come from OpenDSS."""
    if not run.study.network.terms.has_script:
        return {}
    replay = Replay(run)
    try:
        return {SET_UP: "\n".join([*replay.set_up(), ""]), STEPS: "\n".join([*replay.steps(), ""])}
    except UnquotableError as error:
        return {SET_UP: f"! This simulation cannot be replayed: {error}\n"}


class Replay:
    """Powers are in kVA."""

    def __init__(self, run: ControllerRun) -> None:
        self._study, self._timeline, self._circuit = run.study, run.timeline, cast(Circuit, run.study.network)
        self._base_kva, self._wires, self._numbers = (
            1000 * run.study.per_unit.base_mva,
            Connections(self._circuit),
            count(1),
        )
        self._injection, self._positions = self._base_kva * np.hstack(run.log.injections), np.hstack(run.log.positions)

    def set_up(self) -> Iterator[str]:
        settings, circuit = self._study.settings, self._circuit
        replaced = {device.name for device in replaced_devices(feeder_case(circuit), settings.inverter)}
        replaced |= {battery.device for battery in settings.battery if battery.device}
        yield f"! The steps of admm-grid's simulation. Run this after the feeder's master file, and then {STEPS}."
        yield from in_mode(f"Yearly StepSize={self._timeline.step_seconds:g}s Number=1 LoadMult=1 Year=0")
        yield from held_commands(circuit, replaced)
        yield from (f"Disable {quoted(name)}" for name in sorted(replaced))
        yield "! Loads"
        yield from self._loads(replaced)
        yield "! What the inverters deliver, as loads of negative power"
        for unit, power in zip(settings.inverter, self._injection, strict=False):
            yield from self._new_load(unit, -power)
        yield "! Batteries"
        for number, battery in enumerate(settings.battery, 1):
            yield from self._battery(number, battery, self._injection[len(settings.inverter) + number - 1])
        if circuit.switches:
            yield f"Set ControlMode={'Static' if settings.network.regulators == 'auto' else 'Off'}"
            yield from self._positions_at(0)

    def steps(self) -> Iterator[str]:
        """One `Solve` for each step, between which a user's own commands may go."""
        are_set = self._study.settings.network.regulators == "optimised"
        for step, row in enumerate(self._timeline.rows):
            if are_set and step and (self._positions[:, step] != self._positions[:, step - 1]).any():
                yield from self._positions_at(step)
            yield f"Solve  ! {self._timeline.time(row)}"

    def _loads(self, replaced: set[str]) -> Iterator[str]:
        nominal = dict(zip(self._circuit.loads, self._circuit.load_power / 1000, strict=True))
        series = self._base_kva * self._timeline.actual(self._timeline.rows)[1]
        houses = {unit.bus: unit for unit in self._study.settings.inverter}
        for name, power in zip(self._study.per_unit.area.loads.name, series, strict=True):
            if name not in nominal:
                yield from self._new_load(houses.get(name) or InverterSettings(bus=name, rating_mva=0.0), power)
            elif name.startswith("load."):
                size, shape, command = self._shape(power, _usual(power))
                yield from (command, f"Edit {quoted(name)} {power_of(size)} Status=Variable Yearly={shape}")
            elif name not in replaced and not name.startswith("storage."):
                _, shape, command = self._shape(power, nominal[name])
                yield from (command, f"Edit {quoted(name)} Yearly={shape}")

    def _new_load(self, unit: InverterSettings, power: Complex) -> Iterator[str]:
        size, shape, command = self._shape(power, _usual(power))
        wiring = wiring_of(unit, self._circuit, self._wires)
        yield from (command, f"New Load.{shape} {wiring} {power_of(size)} {CONSTANT_POWER} VLowpu=0 Yearly={shape}")

    def _battery(self, number: int, battery: BatterySettings, power: Complex) -> Iterator[str]:
        kw, kwh, percent = 1000 * battery.power_mw, 1000 * battery.energy_mwh, 100 * battery.efficiency**0.5
        _, shape, command = self._shape(power.real.astype(complex), kw)
        size = f"kWRated={kw:.12g} kVA={2 * kw:.12g} kWhRated={kwh:.12g} kWhStored={battery.initial * kwh:.12g}"
        losses = (
            f"%Reserve={100 * battery.reserve:.12g} %EffCharge={percent:.12g} %EffDischarge={percent:.12g} %IdlingkW=0"
        )
        wiring = wiring_of(battery.inverter, self._circuit, self._wires)
        yield command
        yield (
            f"New Storage.admm_grid_battery_{number} {wiring} {size} {losses} %CutIn=0 %CutOut=0 {CONSTANT_POWER} "
            f"DispMode=Follow Yearly={shape}"
        )
        if power.imag.any():
            yield from self._new_load(battery.inverter, power.real - power)

    def _shape(self, power: Complex, size: complex) -> tuple[complex, str, str]:
        """The size that it is a share of, its name, and the command that makes it."""
        name = f"admm_grid_{next(self._numbers)}"
        p, q = _points(power.real / (size.real or np.inf)), _points(power.imag / (size.imag or np.inf))
        return (
            size,
            name,
            f"New LoadShape.{name} NPts={len(power)} SInterval={self._timeline.step_seconds:g} Mult={p} QMult={q}",
        )

    def _positions_at(self, step: int) -> Iterator[str]:
        switches, positions = self._study.per_unit.switches, self._positions[:, step]
        readings = np.zeros(sum(len(switch.readings) for switch in switches))
        return position_commands(regulator_rows(switches, positions, readings), capacitor_rows(switches, positions))


def _usual(power: Complex) -> complex:
    """The farthest from 0 of each part, which for a constant is itself."""
    return complex(*(part[np.abs(part).argmax()] for part in (power.real, power.imag)))


def _points(values: Array) -> str:
    return f"[{' '.join(f'{value:z.10g}' for value in values.tolist())}]"
