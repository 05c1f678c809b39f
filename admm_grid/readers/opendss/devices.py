"""A PV system's own limits as columns of the inverter table, and notes on what those cannot say."""

from dataclasses import replace
from typing import Any

import numpy as np

from admm_grid.arrays import Complex
from admm_grid.network.circuit import GROUND, Circuit, Law
from admm_grid.network.connections import Connections
from admm_grid.network.model import Device
from admm_grid.readers.opendss.curves import FileCurves, extrapolated, xy_points
from admm_grid.readers.opendss.engine import Engine
from admm_grid.wording import listed

# OpenDSS gives powers that have been to watts per phase and back.
ROUNDING = 1e-9


def with_devices(engine: Engine, circuit: Circuit, voltage: Complex) -> Circuit:
    """`voltage` is OpenDSS's, at the circuit's nodes."""
    devices, keeping_pf, curtailed = [], [], []
    curves = FileCurves(engine, circuit, voltage)
    for number in np.flatnonzero(circuit.pv_rating).tolist():
        engine.activate(name := circuit.loads[number])
        state = dict(
            zip(engine.dss.CktElement.AllVariableNames(), engine.dss.CktElement.AllVariableValues(), strict=True)
        )
        if engine.dss.Properties.Value("pfpriority") == "Yes":
            keeping_pf.append(name)
        panel_kw, available_kw = engine.number("pmpp"), state["PanelkW"] * state["Efficiency"]
        own_curves = curves.columns(number, available_kw)
        columns, is_curtailed = _limits(engine, name, state["PanelkW"], state["Efficiency"])
        if is_curtailed and own_curves:
            # The policies curtail it as the file's control does, so the forecast is what there was before.
            columns["forecast_mw"] = min(available_kw / 1e3, float(circuit.pv_rating[number]) / 1e6)
        elif is_curtailed:
            curtailed.append(name)
        devices.append(Device(name, number, columns | own_curves, panel_kw))
    connected = Connections(circuit).pv_systems()
    remarks = {
        "No inverter can have the connection of {}, which a study leaves as the file has it.": [
            device.name for device in devices if device.number not in connected
        ],
        "A study's inverters give constant power, but within the normal voltage range OpenDSS does not at {}: "
        "check kV, Vminpu, Vmaxpu, model and LimitCurrent.": _not_constant(circuit, voltage),
        "A study's inverters do not keep their power factor at a limit, as PFPriority asks of {}.": keeping_pf,
        "The file's reactive power or controls curtail {}; a study takes what is left as the forecast.": curtailed,
        **curves.remarks,
    }
    notes = [text.format(listed(names, "PV system", "PV systems")) for text, names in remarks.items() if names]
    return replace(circuit, devices=tuple(devices), notes=(*circuit.notes, *notes))


def _limits(engine: Engine, name: str, panel_kw: float, efficiency: float) -> tuple[dict[str, Any], bool]:
    """The active PV system's columns, and whether it gives less than they allow."""
    value = engine.dss.Properties.Value
    kva, pmpp, q_max, q_absorbed = (engine.number(key) for key in ("kva", "pmpp", "kvarmax", "kvarmaxabs"))
    cap, no_vars, full_vars = (pmpp * engine.number(key) / 100 for key in ("%pmpp", "%pminnovars", "%pminkvarmax"))
    cut_in, cut_out = (kva * engine.number(key) / 100 for key in ("%cutin", "%cutout"))
    follows, watts_first = (value(key) == "Yes" for key in ("varfollowinverter", "wattpriority"))
    curve = value("effcurve")
    if min(kva, cap) < 0:
        raise engine.refusal(name, "kVA, Pmpp and %Pmpp must not be negative")
    engine.dss.PVsystems.Name(name.partition(".")[2])
    kw = engine.dss.PVsystems.kW()

    # The thresholds have hysteresis: the one that counts is that at which the inverter leaves its present state.
    is_off = kw == 0 and panel_kw < max(cut_in, cut_out)
    threshold = max(cut_in, cut_out) if is_off else cut_out if panel_kw >= cut_out else cut_in
    if curve:
        threshold *= extrapolated(xy_points(engine, curve), np.array([threshold / kva])).item()
    if follows:
        no_vars = max(no_vars, min(threshold, cap or threshold))
    available = 0.0 if is_off else panel_kw * efficiency

    kilo = {"cut_out_mw": threshold, "no_vars_below_mw": no_vars, "full_vars_above_mw": full_vars}
    kilo = {column: limit for column, limit in kilo.items() if limit > 0}
    # The ramp up to `full_vars` scales the reactive limits, so they then matter even beyond the rating.
    if q_max < kva or full_vars > 0:
        kilo["q_max_mvar"] = q_max
    if q_absorbed < kva or full_vars > 0:
        kilo["q_min_mvar"] = -q_absorbed
    # Files give Pmpp as the output that they expect, which forecast errors may pass: it is a cap only if used as one.
    if cap < kva and (cap != pmpp or available > cap):
        kilo["p_limit_mw"] = cap
    columns: dict[str, Any] = {column: limit / 1000 for column, limit in kilo.items()}
    if not watts_first:
        columns["priority"] = "reactive"
    return columns, kw < (1 - ROUNDING) * min(available, cap, kva)


def _not_constant(circuit: Circuit, voltage: Complex) -> list[str]:
    """The PV systems whose band of constant power does not span the normal range of their bus's voltage."""
    legs, voltage = circuit.legs, np.append(voltage, 0)
    seen = circuit.customer_voltages(voltage[:GROUND] / circuit.base_voltage)[legs.start]
    with np.errstate(divide="ignore", invalid="ignore"):
        at_nominal = abs(voltage[legs.start] - voltage[legs.end]) / legs.rated_voltage / seen
    _, low, high = legs.law_parameters.T[:3]
    varies = (legs.law == Law.IMPEDANCE) | (circuit.v_min * at_nominal < low)
    varies |= (legs.law != Law.CAPPED) & (circuit.v_max * at_nominal > high)
    return [circuit.loads[load] for load in np.unique(legs.load[varies]) if circuit.pv_rating[load]]
