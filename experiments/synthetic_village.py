"""Print the bundled OpenDSS feeder `village`: a made-up low-voltage network with PV on each of its 160 roofs."""

from collections.abc import Iterator

import numpy as np

HEAD = """\
! Synthetic: made up by experiments/synthetic_village.py. Nothing here was measured.
clear
set defaultbasefrequency=50
new circuit.village basekv=20 pu=1.04 bus1=grid mvasc3=100 mvasc1=80
new transformer.station buses=[grid station] conns=[delta wye] kvs=[20 0.4] kvas=[1000 1000] xhl=6 %loadloss=1
new linecode.main nphases=3 r1=0.164 x1=0.08 r0=0.66 x0=0.32 c1=0 c0=0 units=km normamps=400
new linecode.service nphases=1 r1=1.15 x1=0.09 r0=1.15 x0=0.09 c1=0 c0=0 units=km normamps=80
"""
# Each street: the bus that it leaves, its bearing in degrees, and its poles, which have a house on either side.
STREETS = {
    "a": ("station", 10, 14),
    "b": ("station", 100, 9),
    "c": ("station", 185, 15),
    "d": ("station", 275, 8),
    "e": ("a4", 85, 8),
    "f": ("a7", -65, 7),
    "g": ("c4", 105, 7),
    "h": ("c7", 255, 7),
    "i": ("b6", 160, 5),
}
SPAN_M, SERVICE_M = 28, 13
# OpenDSS caps the output at Pmpp, so an irradiance below 1 leaves errors room to raise it.
IRRADIANCE, SUN = 0.8, 0.9


def village() -> Iterator[str]:
    random, places = np.random.default_rng(0), {"grid": 0j, "station": 0j}
    yield HEAD
    for street, (upper, bearing, poles) in STREETS.items():
        heading = np.exp(1j * np.radians(bearing))
        for pole in (f"{street}{number}" for number in range(1, poles + 1)):
            heading *= np.exp(1j * random.normal(0, 0.06))
            places[pole] = places[upper] + SPAN_M * heading
            yield f"new line.{pole} bus1={upper} bus2={pole} linecode=main length={SPAN_M} units=m"
            for side, turn in (("l", 1j), ("r", -1j)):
                places[pole + side] = places[pole] + SERVICE_M * heading * turn
                yield from _house(random, pole, pole + side)
            upper = pole
    yield from ("set voltagebases=[20 0.4]", "calcvoltagebases")
    yield from (f"setbusxy bus={bus} x={place.real:.1f} y={place.imag:.1f}" for bus, place in places.items())


def _house(random: np.random.Generator, pole: str, name: str) -> Iterator[str]:
    phase, kva = random.integers(1, 4), random.choice([3.7, 4.6, 6.0])
    at = f"{name}.{phase} phases=1"
    yield f"new line.{name} bus1={pole}.{phase} bus2={at} linecode=service length={SERVICE_M} units=m"
    yield f"new load.{name} bus1={at} kv=0.23 kw={random.uniform(0.2, 1.0):.2f} pf=0.95 vmaxpu=1.3"
    panels = f"kva={kva} pmpp={SUN * kva / IRRADIANCE:.2f} irradiance={IRRADIANCE}"
    yield f"new pvsystem.{name} bus1={at} kv=0.23 {panels} vmaxpu=1.3"


if __name__ == "__main__":
    print(*village(), sep="\n")
