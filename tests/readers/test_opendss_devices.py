"""PV systems as inverters: their limits against what OpenDSS delivers, and their connections."""

import math

import pytest
from dss_feeders import FAULTS, TRANSFORMERS, engine, feeder, solve_with_opendss
from hypothesis import given, settings
from hypothesis import strategies as st

from admm_grid.network.connections import Connections, leg_ends
from admm_grid.network.settings import InverterSettings
from admm_grid.readers.cases import read_case

PV = "New XYCurve.flat npts=2 Xarray=[0 1] Yarray=[0.9 0.9]\nNew PVSystem.p bus1=high kV=12.47 kVA=500 Pmpp=400 "


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("devices") / "feeder.dss"


def read(path, body):
    path.write_text(feeder(body))
    return read_case(path)


def delivered(columns, available, q):
    """What the columns mean, in kW and kvar, for a rating of 500 kVA."""
    kilo = {name: 1000 * value for name, value in columns.items() if name != "priority"}
    p = min(available, kilo.get("p_limit_mw", 500)) if available >= kilo.get("cut_out_mw", 0) else 0
    share = min(p / kilo["full_vars_above_mw"], 1) if "full_vars_above_mw" in kilo else 1
    share *= p >= kilo.get("no_vars_below_mw", 0)
    q = min(max(q, share * kilo.get("q_min_mvar", -500)), share * kilo.get("q_max_mvar", 500))
    if columns.get("priority") == "reactive":
        return min(p, math.sqrt(500**2 - q**2)), q
    return p, math.copysign(min(abs(q), math.sqrt(500**2 - p**2)), q)


OPTIONS = [
    "kvarMax=150",
    "kvarMaxAbs=90",
    "VarFollowInverter=yes",
    "%CutIn=30 %CutOut=10",
    "%PminNoVars=35",
    "%PminkvarMax=70",
    "%Pmpp=80",
    "WattPriority=yes",
    "EffCurve=flat",
]


@settings(max_examples=80)
@given(
    options=st.lists(st.sampled_from(OPTIONS), unique=True),
    irradiances=st.tuples(*[st.sampled_from([0, 0.11, 0.21, 0.31, 0.51, 0.99])] * 2),
    q=st.sampled_from([-450, -60, 60, 450]),
)
@pytest.mark.slow
def test_the_columns_say_what_opendss_delivers(path, options, irradiances, q):
    own, later = irradiances
    circuit = read(path, f"{PV} irradiance={own} {' '.join(options)}")
    (device,) = circuit.devices
    assert circuit.loads[device.number] == device.name == "pvsystem.p"
    InverterSettings(bus="high", rating_mva=0.5, **device.columns)
    solve_with_opendss(path, f"Edit PVSystem.p irradiance={later} kvar={q}")
    engine().PVsystems.First()
    expected = engine().PVsystems.kW(), engine().PVsystems.kvar()
    available = 400 * later * (0.9 if "EffCurve=flat" in options else 1)
    assert delivered(device.columns, available, q) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "own"),
    [("kvarmax", {"q_max_mvar": 0.05, "q_min_mvar": -0.05}), ("night_varfollow", {"no_vars_below_mw": 0.1})],
)
def test_only_what_restricts_is_given(name, own):
    (device,) = read_case(FAULTS / f"{name}.dss").devices
    assert device.columns == {"cut_out_mw": 0.1, "priority": "reactive"} | own


def test_pmpp_is_a_cap_where_it_clips(path):
    assert read(path, PV + "irradiance=1.1").devices[0].columns["p_limit_mw"] == 0.4


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ("model=2", "constant power"),
        ("Vmaxpu=1.03", "constant power"),
        ("kV=13.8", "constant power"),
        ("bus1=high.1.2 phases=1 conn=delta LimitCurrent=yes", "constant power"),
        ("PFPriority=yes", "PFPriority"),
        ("kvar=450", "curtail"),
        ("bus1=high.1.2 phases=2 conn=delta Vminpu=0.1", "No inverter can have the connection"),
    ],
)
def test_what_an_inverter_cannot_be_is_noted(path, options, note):
    (text,) = read(path, PV + options).notes
    assert note in text
    assert "pvsystem.p" in text


@pytest.mark.parametrize(
    ("written", "place", "connection"),
    [
        ("high", "high.1.2.3", "wye"),
        ("high.3.1.2 conn=delta", "high.3.1.2", "delta"),
        ("high.1.2.3.4", "high.1.2.3.4", "wye"),
        ("high.0.2 phases=1", "high.2", "wye"),
        ("high.4.2 phases=1", "high.2.4", "wye"),
        ("low.1.2 phases=1 conn=delta", "low.1.2", "wye"),
        ("low.1.2 phases=2", "low.1.2", "split"),
        ("high.1.2.4 phases=2", "high.1.2.4", "split"),
        ("high.1.2.3 phases=2 conn=delta", "high.1.3.2", "split"),
    ],
)
def test_every_connection_has_its_place(path, written, place, connection):
    body = "New Reactor.n bus1=high.4 phases=1 R=1 X=1\nNew PVSystem.p kVA=5 Pmpp=4 model=2 bus1="
    circuit = read(path, TRANSFORMERS["centre tap"] + body + written)
    connections, number, legs = Connections(circuit), circuit.devices[0].number, circuit.legs
    assert connections.pv_systems() == {number: (place, connection)}
    assert connections.spell(place, None) == place
    ends = leg_ends(place, connection, {name: node for node, name in enumerate(circuit.nodes)})
    own = zip(legs.start[legs.load == number], legs.end[legs.load == number], strict=True)
    assert set(map(frozenset, ends)) == set(map(frozenset, own))


@pytest.mark.parametrize("bus", ["h.1", "b"])
def test_a_split_connection_needs_two_phases(bus):
    connections = Connections(read_case(FAULTS / "split_phase_2ph_pv.dss"))
    assert connections.spell("h", None, "split") == "h.1.2"
    with pytest.raises(LookupError, match="needs two phases"):
        connections.spell(bus, None, "split")
