"""Which samples a study plans with."""

from admm_grid.arrays import Array
from admm_grid.network.circuit import Circuit
from admm_grid.network.model import BusName, Network
from admm_grid.network.tables import normalised
from admm_grid.risk.measured import Measured
from admm_grid.risk.methods import fewest_samples, usual_samples
from admm_grid.risk.sampling import Draw, Purpose, block_size
from admm_grid.risk.settings import MOST_SAMPLES
from admm_grid.study.settings import StudySettings

# Planning keeps every bus's voltage in every sample: about 8 GB at this many.
MOST_VALUES = 200_000_000


class SampleError(ValueError):
    """The samples cannot support the risk level."""


def planning_draw(settings: StudySettings, measured: Measured | None, buses: int) -> Draw:
    """No samples where none are needed: without uncertainty, or where the linear model's variances are exact."""
    errors, risk, responsive = settings.uncertainty, settings.risk, settings.is_responsive
    is_certain = not (errors.pv_sigma or errors.load_sigma or measured)
    is_exact = settings.solver.model == "lindistflow" and not (responsive or measured)
    rows = measured.split(errors)[0] if measured else None
    if rows is not None and not len(rows):
        raise SampleError(f"no row of {errors.table} is left to plan with; hold out less of it.")
    if (
        is_certain
        or risk.method == "none"
        or settings.control.mode == "tracking"
        or (is_exact and risk.method in ("gaussian", "moment"))
    ):
        return Draw(errors, Purpose.PLANNING, 0, 1, rows)
    fewest = fewest_samples(risk, responsive, len(settings.inverter))
    available = min(MOST_SAMPLES, MOST_VALUES // buses) if rows is None else min(len(rows), MOST_VALUES // buses)
    count = errors.samples or min(usual_samples(risk, fewest, buses), available)
    source = (
        f"a feeder of {buses} buses may have" if rows is None or available < len(rows) else f"{errors.table} leaves"
    )
    if count > available:
        raise SampleError(f"{count} samples are asked for, but {source} {available} to plan with.")
    if measured and rows is not None and errors.sampling == "days":
        count = measured.whole_days(rows, count)
    if count < fewest:
        remedy = "Raise uncertainty.samples or" if count < available else f"But {source} no more: raise"
        raise SampleError(
            f"too few samples: '{risk.method}' at epsilon = {risk.epsilon:g} needs at least {fewest}, and there are "
            f"{count}. {remedy} risk.epsilon."
        )
    return Draw(
        errors, Purpose.PLANNING, count, block_size(buses, Purpose.PLANNING), None if rows is None else rows[:count]
    )


def sites(network: Network | Circuit, settings: StudySettings, kind: str) -> dict[BusName, list[str]]:
    """What the columns of each bus, or of a circuit's inverters and loads, may be called; the first found counts."""
    names: dict[BusName, list[str]]
    if isinstance(network, Network):
        names = {bus: [str(bus)] for bus in network.buses.name}
    else:
        names = {unit.bus: [str(unit.bus)] for unit in settings.inverter}
        if kind == "pv":
            names = {place: [own, own.partition(".")[0]] for place, (own,) in names.items()}
        else:
            names |= {load: [load, load.removeprefix("load.")] for load in network.loads if load.startswith("load.")}
    for unit in settings.inverter:
        names[unit.bus][:0] = [unit.profile] if unit.profile else []
    return {place: [normalised(name) for name in each] for place, each in names.items()}


def measured_mw(
    network: Network | Circuit, settings: StudySettings, measured: Measured, kind: str
) -> dict[BusName, Array]:
    """The scaled PV or load series of each place that has one."""
    columns = {site: mw for site, of, mw in zip(measured.site, measured.kind, measured.mw, strict=True) if of == kind}
    found = {at: [name for name in names if name in columns] for at, names in sites(network, settings, kind).items()}
    return {at: settings.uncertainty.table_scale * columns[names[0]] for at, names in found.items() if names}
