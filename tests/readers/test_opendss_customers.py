"""Which voltage the customers of each node see."""

import numpy as np
import pytest
from dss_feeders import FAULTS, TRANSFORMERS, feeder, solve_with_opendss

from admm_grid.network.circuit import GROUND
from admm_grid.readers.cases import read_case


def ring(*buses):
    return {f"{bus}.{phase}": f"{bus}.{phase % 3 + 1}" for bus in buses for phase in (1, 2, 3)}


def partners(circuit):
    across = [] if circuit.across is None else circuit.across
    return {circuit.nodes[node]: circuit.nodes[other] for node, other in enumerate(across) if other != GROUND}


def seen(path):
    """From OpenDSS's own voltages."""
    circuit, solved = read_case(path), solve_with_opendss(path).per_unit
    voltages = circuit.customer_voltages(np.array([solved[node] for node in circuit.nodes]))
    return circuit, voltages[~circuit.is_source & (circuit.node_phase <= 3)]


DELTA = TRANSFORMERS["delta-delta"]
NEUTRAL = {f"low.{phase}": "low.4" for phase in (1, 2, 3)}
WIRINGS = {name: (TRANSFORMERS[name], {}) for name in TRANSFORMERS} | {
    **{name: (TRANSFORMERS[name], ring("low")) for name in TRANSFORMERS if name.endswith("delta")},
    "three windings": (TRANSFORMERS["three windings"], ring("third")),
    "neutral conductor": (
        TRANSFORMERS["resistance-grounded wye"] + "New Load.n bus1=low.1.4 phases=1 kV=2.4 kW=50\nLoad.b.bus1=low.2.4",
        NEUTRAL,
    ),
    "neutral on a reactor": (
        TRANSFORMERS["delta-wye"] + "Transformer.t.wdg=2 bus=low.1.2.3.4\nNew Reactor.n bus1=low.4 phases=1 X=1",
        {},
    ),
    "floating wye": (
        DELTA + "Edit Transformer.t wdg=2 bus=low.1.2.3.4 conn=wye",
        ring("low"),
    ),
    "grounding bank": (DELTA + "New Transformer.g buses=[low idle] conns=[wye delta] kVs=[4.16 0.48]", ring("idle")),
    "wye regulator on three wires": (
        DELTA + "New Transformer.r buses=[low next] kVs=[4.16 4.16]",
        ring("low", "next"),
    ),
    "two-wire lateral and its service": (
        DELTA + "New Line.two bus1=low.1.3 bus2=end.1.3 phases=2\n"
        "New Transformer.s phases=1 windings=3 buses=[end.1.3 house.1.0 house.0.2] kVs=[4.16 0.12 0.12]",
        ring("low") | {"end.1": "end.3", "end.3": "end.1"},
    ),
    "two-wire service": (
        "New Transformer.s phases=1 buses=[high.1 house.1.2] kVs=[7.2 0.24]",
        {"house.1": "house.2", "house.2": "house.1"},
    ),
    "open delta on a grounded feeder": (
        "New Transformer.a phases=1 buses=[high.1.2 r.1.2] kVs=[12.47 12.47] taps=[1 1.03]\n"
        "New Transformer.c phases=1 buses=[high.3.2 r.3.2] kVs=[12.47 12.47] taps=[1 1.03]\n"
        "New Line.jumper bus1=high.2 bus2=r.2 phases=1 switch=yes",
        ring("r"),
    ),
    "open tie and a dead part": (
        "New Line.dead bus1=high bus2=gone\nOpen Line.dead 1\n"
        + DELTA
        + "New Line.tie bus1=low bus2=high switch=yes\nOpen Line.tie 1",
        ring("low"),
    ),
}


@pytest.mark.parametrize("name", WIRINGS)
def test_the_wiring_decides(tmp_path, name):
    body, expected = WIRINGS[name]
    (path := tmp_path / "feeder.dss").write_text(feeder(body))
    circuit, voltages = seen(path)
    assert partners(circuit) == expected
    assert any("as customers see them" in note for note in circuit.notes) == bool(expected)
    assert voltages == pytest.approx(1, abs=0.07)


def test_an_open_delta_regulator():
    circuit, voltages = seen(FAULTS / "opendelta.dss")
    assert partners(circuit) == ring("a", "r", "b", "c")
    assert (voltages.min(), voltages.max()) == pytest.approx((0.973, 1.044), abs=1e-3)


def test_a_high_leg():
    circuit, voltages = seen(FAULTS / "high_leg.dss")
    assert partners(circuit) == {"c.3": "c.1"}
    assert circuit.across_base[circuit.nodes.index("c.3")] == 2
    assert voltages == pytest.approx(1, abs=0.05)


def test_ieee_37_is_three_wire_throughout(shared):
    circuit = read_case(shared / "cases/opendss/ieee37/ieee37.dss")
    assert partners(circuit) == ring(*set(circuit.buses) - {"sourcebus"})
    assert circuit.across_base[~circuit.is_source] == pytest.approx(3**0.5)


def test_no_customer_is_measured_against_a_dead_core():
    circuit, voltages = seen(FAULTS / "dead_cores.dss")
    assert (partners(circuit), circuit.notes) == ({}, ())
    # 240 V on a base of 400/√3 V.
    assert voltages[circuit.node_phase[~circuit.is_source] == 1] == pytest.approx([1.039, 1.039], abs=0.002)
