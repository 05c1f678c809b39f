"""The `LoadShape`s that loads, generators and PV systems follow in OpenDSS's yearly, daily and duty modes."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from admm_grid.arrays import Array
from admm_grid.network.circuit import Circuit
from admm_grid.network.profiles import CONSTANT, Course, Follower, Profiles, Shape
from admm_grid.readers.opendss.curves import extrapolated, xy_points
from admm_grid.readers.opendss.engine import Engine
from admm_grid.wording import listed

MODES = ("yearly", "daily", "duty")
# A load of these models takes no factor on its reactive power.
FIXED_VARS = ("6", "7")


@dataclass(frozen=True, eq=False)
class LoadShape(Shape):
    """OpenDSS takes the point nearest to a step's end, or interpolates between points that have hours of their own."""

    hours: Array | None = None

    @property
    def seconds(self) -> float:
        return super().seconds if self.hours is None else 3600 * float(self.hours[-1])

    def at(self, ends: Array) -> Array:
        if self.hours is None:
            return self.values[(np.round(ends / self.step_seconds).astype(int) - 1) % len(self.values)]
        within = np.where(ends > self.seconds, ends % self.seconds, ends) / 3600
        return np.interp(within, self.hours, self.values)


def read_profiles(engine: Engine, circuit: Circuit) -> dict[str, Profiles]:
    """For each mode that has shapes of its own. Where an element has none for it, OpenDSS takes its daily one."""
    named = {}
    for name in circuit.loads:
        engine.activate(name)
        named[name] = {mode: engine.dss.Properties.Value(mode).lower() for mode in MODES}
    reader = _ShapeReader(engine)
    modes = [
        mode for mode in MODES if any(own[mode] not in ("", own["daily"] * (mode != "daily")) for own in named.values())
    ]
    return {
        mode: reader.profiles(mode, circuit, {n: own[mode] or own["daily"] for n, own in named.items()})
        for mode in modes
    }


class _ShapeReader:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._value = engine, engine.dss.Properties.Value
        self._shapes, self._converted = cache(self._read_shapes), cache(self._convert)

    def profiles(self, mode: str, circuit: Circuit, shapes: dict[str, str]) -> Profiles:
        followers, held = [], []
        for name, power in zip(circuit.loads, circuit.load_power.tolist(), strict=True):
            if shapes[name] and name.startswith("storage."):
                held.append(name)
            elif shapes[name] and (follower := self._follower(name, power / 1e6, shapes[name], mode)):
                followers.append(follower)
        note = "The dispatch shape of {} is not followed: storage is held still, unless a controller drives it."
        notes = (note.format(listed(held, "element", "elements")),) if held else ()
        return Profiles(f"the file's {mode} load shapes", followers, repeats=True, notes=notes)

    def _follower(self, name: str, nominal: complex, shape: str, mode: str) -> Follower | None:
        p, q, is_actual = self._shapes(shape)
        self._engine.activate(name)
        if name.startswith("pvsystem."):
            return self._pv_system(name, nominal, p, mode)
        if self._value("status").lower() == "fixed":
            return None
        is_load = name.startswith("load.")
        per_point, vars_per_watt = (1 if is_load else -1) / 1000, nominal.imag / (nominal.real or np.inf)
        if not is_actual:
            courses = Course(nominal.real, p), Course(nominal.imag, q or p)
        else:
            courses = Course(per_point, p), Course(per_point, q) if q else Course(per_point * vars_per_watt, p)
        if is_load and self._value("model") in FIXED_VARS:
            courses = courses[0], Course(nominal.imag)
        return Follower(name, (name,), nominal, *courses, is_scaled=is_load)

    def _pv_system(self, name: str, nominal: complex, shape: Shape, mode: str) -> Follower:
        number = self._engine.number
        kva, panel_kw = number("kva"), number("pmpp") * number("irradiance")
        most, vars_per_watt = min(kva, number("pmpp") * number("%pmpp") / 100), nominal.imag / (nominal.real or np.inf)
        temperatures = self._value(f"t{mode}") or self._value("tdaily")
        curves = self._value("effcurve"), self._value("p-tcurve"), temperatures, number("temperature")
        if any(curves[:2]) and isinstance(shape, LoadShape):
            shape = self._converted(shape, panel_kw / kva, *curves)
        p, q = Course(-panel_kw / 1000, shape), Course(-panel_kw / 1000 * vars_per_watt, shape)
        # A lower %Pmpp is the inverter's own cap.
        panel_limit = number("pmpp") * max(number("%pmpp") / 100, 1.0)
        return Follower(name, (name,), nominal, p, q, False, most_output=most / 1000, most_available=panel_limit / 1000)

    def _convert(
        self, shape: LoadShape, per_kva: float, efficiency: str, by_heat: str, temperatures: str, degrees: float
    ) -> LoadShape:
        """From the irradiance to the output, through the panel's temperature and the inverter's efficiency."""
        engine, values = self._engine, shape.values
        if by_heat:
            ends = shape.step_seconds * np.arange(1.0, len(values) + 1)
            ends = ends if shape.hours is None else 3600 * shape.hours
            heat = self._temperatures(temperatures).at(ends) if temperatures else np.array([degrees])
            values = values * extrapolated(xy_points(engine, by_heat), heat)
        if efficiency:
            values = values * extrapolated(xy_points(engine, efficiency), per_kva * values)
        return replace(shape, values=values)

    def _temperatures(self, name: str) -> LoadShape:
        def text(key: str) -> list[str]:
            self._engine.run(f"? tshape.{name}.{key}")
            return str(self._engine.dss.Text.Result()).strip("[] ").replace(",", " ").split()

        values, hours, (interval,) = (np.array(text(key), dtype=float) for key in ("temp", "hour", "interval"))
        return _shape(values, 3600 * interval, hours)

    def _read_shapes(self, name: str) -> tuple[Shape, Shape | None, bool]:
        """Of active power and of any reactive power, and whether they are in kW and kVAr."""
        shapes = self._engine.dss.LoadShape
        shapes.Name(name)
        if not (count := shapes.Npts()):
            return CONSTANT, None, False
        p, q, hours = (np.array(points, dtype=float) for points in (shapes.PMult(), shapes.QMult(), shapes.TimeArray()))
        if not np.isfinite(np.r_[p, q]).all():
            raise self._engine.refusal(f"loadshape.{name}", "it has a point that is not a number")
        step = shapes.SInterval()
        return (
            _shape(p, step, hours),
            _shape(q, step, hours) if len(q) == count and q.any() else None,
            shapes.UseActual(),
        )


def _shape(values: Array, step_seconds: float, hours: Array) -> LoadShape:
    if step_seconds > 0 or len(hours) != len(values):
        return LoadShape(values, round(step_seconds, 3) or CONSTANT.step_seconds)
    gaps = np.diff(hours)
    return LoadShape(values, max(round(3600 * gaps[gaps > 0].min(initial=1.0)), 1), hours)
