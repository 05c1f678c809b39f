"""Seeded random OpenDSS feeders, with every setting of a control that admm-grid honours."""

from contextlib import suppress

import numpy as np
from dss_feeders import engine
from opendssdirect import DSSException

KV_OF_A_PHASE = {1: 7.2, 2: 12.47, 3: 12.47}


class RandomCircuit:
    """Laterals of one to three phases; perhaps regulators, switched capacitors, an open tie and other generation."""

    def __init__(self, rng, only_switches):
        self.rng, count, self.kw = rng, rng.integers(3, 14), rng.uniform(1000, 4000)
        self.phases, self.later = {"source": [1, 2, 3]}, []
        self.text = [f"New Circuit.c bus1=source basekV=12.47 pu={rng.uniform(1, 1.04):.3f} MVAsc3=300 MVAsc1=280"]
        regulated = rng.integers(count, size=rng.choice(3, p=[0.3, 0.55, 0.15]))
        for number in range(count):
            self._section(number, count, number in regulated)
        self.text += ["Set VoltageBases=[12.47]", "CalcVoltageBases"]
        self.whole = [bus for bus, own in self.phases.items() if len(own) == 3][1:]
        for number in range(rng.choice(3, p=[0.5, 0.35, 0.15])):
            self._capacitor(f"c{number}")
        for chance, add in ((0.15, self._tie), (0.1, self._generator), (0.1, self._storage), (0.1, self._own_pv)):
            if rng.random() < chance and not only_switches:
                add()
        # With room to settle: OpenDSS's own 10 rounds are too few for some of these controls.
        self.text += ["Set MaxControlIter=200 MaxIterations=100", *self.later, self.pick("Solve", "")]

    @classmethod
    def settling(cls, rng, folder, only_switches=False):
        """The first one drawn whose controls come to rest in OpenDSS."""
        while True:
            circuit = cls(rng, only_switches)
            with suppress(DSSException):
                engine()(f'Clear\nRedirect "{circuit.write(folder)}"\nSet Tolerance=1e-8\nSolve')
                if engine().Solution.Converged():
                    return circuit

    def write(self, folder):
        (case := folder / "case.dss").write_text("\n".join([*self.text, ""]))
        return case

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def maybe(self, chance, text):
        return f" {text}" if self.rng.random() < chance else ""

    def between(self, low, high):
        return f"{self.rng.uniform(low, high):.3f}"

    def _section(self, number, count, is_regulated):
        rng, phases = self.rng, self.phases
        above, bus = list(phases)[max(0, number - rng.choice([0, 0, 1, 4]))], f"b{number}"
        width = len(phases[above]) if number < 2 or rng.random() < 0.6 else rng.integers(len(phases[above])) + 1
        phases[bus] = own = sorted(rng.permutation(phases[above])[:width].tolist())
        if is_regulated:
            self._regulators(above, above := f"r{number}", bus, own)
        nodes, r = "".join(f".{phase}" for phase in own), rng.uniform(0.2, 0.7)
        self.text.append(
            f"New Line.{bus} bus1={above}{nodes} bus2={bus}{nodes} phases={width} r1={r:.3f} x1=0.4 "
            f"r0={r + 0.2:.3f} x0=1.2 c1=10 c0=5 units=km length={rng.lognormal(0, 0.6) * 10 / count:.3f}"
        )
        for phase, other in zip(own, np.roll(own, 1), strict=True):
            is_delta = other != phase and rng.random() < 0.2
            place = f"{bus}.{phase}.{other} kV=12.47" if is_delta else f"{bus}.{phase} kV=7.2"
            self.text.append(
                f"New Load.{bus}_{phase} bus1={place} phases=1 kW={rng.lognormal(0, 0.5) * self.kw / count / 3:.1f} "
                f"PF={rng.uniform(0.85, 1):.2f} model={rng.choice([1, 1, 2, 5])} Vminpu=0.7 Vmaxpu=1.3"
            )

    def _regulators(self, above, below, remote, phases):
        """One for three phases, or one for each."""
        if len(phases) == 3 and self.rng.random() < 0.4:
            units = {below: ("phases=3 kVs=[12.47 12.47] kVAs=[9000 9000]", "", self.pick(1, 2, 3, "max", "min"))}
        else:
            units = {f"{below}_{p}": ("phases=1 kVs=[7.2 7.2] kVAs=[3000 3000]", f".{p}", 1) for p in phases}
        for name, (size, nodes, watched) in units.items():
            self.text += [
                f"New Transformer.{name} {size} buses=[{above}{nodes} {below}{nodes}] XHL=0.1 %LoadLoss=0.01",
                f"New RegControl.{name} transformer={name} winding=2 ptphase={watched}"
                + self._regulator_settings(remote + nodes),
            ]

    def _regulator_settings(self, remote):
        between, maybe, volts = self.between, self.maybe, self.rng.uniform(119, 124)
        ratio = self.pick(60, 60, 59)
        reverse = (
            f"{self.pick('reversible=yes', 'cogen=yes', 'reversible=yes revneutral=yes')} revvreg={between(120, 125)} "
            f"revband={between(1.5, 3)} revthreshold={between(5, 300)} revdelay={self.pick(5, 60)} "
            f"tapdelay={self.pick(2, 40)} revr={between(0, 2)} revx={between(0, 2)} rev_z={between(0, 2)}"
        )
        compensation = self.pick(f"r={between(0, 3)} x={between(0, 4)}", f"ldc_z={between(0.5, 3)}")
        return (
            f" vreg={volts:.1f} band={between(1.5, 3)} ptratio={ratio} ctprim={self.pick(200, 400)}"
            + maybe(0.4, compensation)
            + maybe(0.15, f"bus={remote} remoteptratio={self.pick(ratio, 60.5)} ptphase={self.pick(1, 'max')}")
            + maybe(0.15, f"vlimit={volts + self.rng.uniform(2, 4):.1f}")
            + maybe(0.3, reverse)
            + maybe(0.3, f"delay={self.pick(5, 30, 45)}")
            + maybe(0.2, "inversetime=yes")
            + maybe(0.2, f"maxtapchange={self.pick(1, 3, 0)}")
            + maybe(0.1, "tapwinding=1")
            + maybe(0.3, f"tapnum={self.rng.integers(-8, 9)}")
            + maybe(0.05, "reset=yes")
        )

    def _capacitor(self, name):
        between, maybe, kvar = self.between, self.maybe, self.pick(150, 300, 450)
        bus = self.pick(*list(self.phases)[1:])
        width, kind = len(self.phases[bus]), self.pick("voltage", "voltage", "kvar", "current", "pf")
        nodes, phase = "".join(f".{p}" for p in self.phases[bus]), self.pick("avg", "max", "min", 1, width)
        is_delta = width == 3 and self.rng.random() < 0.3
        ratio = 104 if is_delta and isinstance(phase, int) else 60
        on, amperes = self.rng.uniform(0.3, 1.2) * kvar, self.rng.uniform(0.3, 1.5)
        settings = {
            "voltage": f"on={between(117, 121)} off={between(123, 126)}",
            "kvar": f"on={on:.0f} off={on - 1.4 * kvar:.0f}",
            "current": f"ctratio=50 on={amperes + 0.5:.2f} off={0.4 * amperes:.2f} ctphase={phase}",
            "pf": f"on={between(0.9, 0.99)} off={between(-0.9, -0.6)} pctminkvar={self.pick(50, 80, 150)}",
        }
        override = f"voltoverride=yes vmin={between(114, 119)} vmax={between(125, 128)}"
        self.text += [
            f"New Capacitor.{name} bus1={bus}{nodes} phases={width} kV={KV_OF_A_PHASE[width]} kvar={kvar}"
            + (" conn=delta" if is_delta else "")
            + maybe(0.1, "numsteps=2")
            + maybe(0.4, "states=[0]"),
            f"New CapControl.{name} capacitor={name} element=Line.{bus} terminal={self.pick(1, 2)} type={kind} "
            f"ptratio={ratio} ptphase={phase} {settings[kind]}"
            + maybe(0.3, override + maybe(0.4, f"vbus={self.pick(*self.whole)}"))
            + maybe(0.5, f"delay={self.pick(2, 20, 50)} delayoff={self.pick(3, 25, 55)} deadtime={self.pick(0, 300)}")
            + maybe(0.05, "reset=yes"),
        ]
        if self.rng.random() < 0.15:
            self.later.append(f"Open Capacitor.{name} 1")

    def _tie(self):
        control = self.pick(
            "Recloser.tie monitoredobj=line.tie phasetrip=800 groundtrip=400",
            "Fuse.tie monitoredobj=line.tie ratedcurrent=900",
            "Relay.tie monitoredobj=line.tie phasetrip=800 groundtrip=400",
            "SwtControl.tie switchedobj=line.tie normal=closed",
        )
        self.text += [f"New Line.tie bus1=source bus2={self.whole[-1]} r1=0.3 x1=0.4 length=5", f"New {control}"]
        self.later.append(f"Open Line.tie {self.pick(1, 2)}")

    def _generator(self):
        kind = self.pick(f"model=3 vpu={self.between(0.98, 1.02)} maxkvar=300 minkvar=-300", "pf=0.95 dispvalue=0.6")
        self.text.append(f"New Generator.g bus1={self.pick(*self.whole)} kV=12.47 kW=300 {kind}")

    def _storage(self):
        state = self.pick("", "state=charging %charge=40", "state=discharging %discharge=30 pf=0.9")
        self.text.append(
            f"New Storage.s bus1={self.pick(*self.whole)} kV=12.47 kWrated=400 kVA=500 kWhrated=2000 %stored=60 {state}"
        )
        if not state:
            target = self.rng.uniform(0.6, 1.1) * self.kw
            self.text.append(f"New StorageController.s element=line.b0 kwtarget={target:.0f} modedischarge=peakshave")

    def _own_pv(self):
        control = self.pick(
            "InvControl.i mode=voltvar vvc_curve1=vars deltaq_factor=0.3",
            "InvControl.i mode=voltwatt voltwatt_curve=watts deltap_factor=0.3",
            "ExpControl.e deltaq_factor=0.3",
        )
        self.text += [
            "New XYCurve.vars npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[0.5 0.5 -0.5 -0.5]",
            "New XYCurve.watts npts=4 xarray=[0.5 0.97 1.15 1.5] yarray=[1 1 0 0]",
            f"New PVSystem.own bus1={self.pick(*self.whole)} kV=12.47 kVA=500 Pmpp=450 Vminpu=0.7 Vmaxpu=1.3",
            f"New {control}",
        ]
