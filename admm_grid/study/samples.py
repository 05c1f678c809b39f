"""Which samples a study plans with."""

from typing import cast

import numpy as np

from admm_grid.arrays import Index
from admm_grid.risk.measured import MeasuredTable
from admm_grid.risk.methods import FEWEST_FOR_MOMENTS, fewest_samples, usual_samples
from admm_grid.risk.sampling import Purpose, SamplePlan, block_size
from admm_grid.risk.settings import MOST_SAMPLES
from admm_grid.study.document import SettingError
from admm_grid.study.settings import StudySettings

# Planning keeps every bus's voltage in every sample: about 8 GB at this many.
MOST_VALUES = 200_000_000
KEY = ("uncertainty", "samples")


def planning_draw(
    settings: StudySettings, measured: MeasuredTable | None, buses: int, is_thrifty: bool = True
) -> SamplePlan:
    """No samples where none are needed: without uncertainty, or where the linear model's variances are exact."""
    errors, risk, responsive = settings.uncertainty, settings.risk, settings.is_responsive
    is_certain = not (errors.pv_sigma or errors.load_sigma or measured)
    is_exact = settings.solver.model == "lindistflow" and not (responsive or measured)
    rows = measured.split(errors)[0] if measured else None
    if rows is not None and not len(rows):
        raise SettingError(KEY, f"no row of {errors.table} is left to plan with; hold out less of it.")
    takes_no_risk = is_certain or risk.method == "none" or settings.control.mode == "tracking"
    if takes_no_risk or (is_exact and risk.method in ("gaussian", "moment")):
        return SamplePlan(errors, Purpose.PLANNING, 0, 1, rows)
    fewest = fewest_samples(risk, responsive, len(settings.inverter))
    available = min(MOST_SAMPLES, MOST_VALUES // buses) if rows is None else min(len(rows), MOST_VALUES // buses)
    count = errors.samples or min(
        usual_samples(risk, fewest, buses, is_thrifty and responsive and not measured), available
    )
    is_all_rows = rows is not None and available == len(rows)
    source = f"{errors.table} leaves" if is_all_rows else f"a feeder of {buses} buses may have"
    if count > available:
        raise SettingError(KEY, f"{count} samples are asked for, but {source} {available} to plan with.")
    if measured and rows is not None and errors.sampling == "days":
        count = measured.whole_days(rows, count)
    if count < fewest:
        remedies = ["raise uncertainty.samples"] if count < available else ["give more rows"] if is_all_rows else []
        if fewest > FEWEST_FOR_MOMENTS:
            remedies.append("raise risk.epsilon")
        remedies.append('plan without margins, by risk.method = "none"')
        limit = "" if count < available else f", as {source} no more"
        raise SettingError(
            KEY,
            f"too few samples: '{risk.method}' at epsilon = {risk.epsilon:g} needs at least {fewest}, and there are "
            f"{count}{limit}; {', or '.join(remedies)}.",
        )
    rows = None if rows is None else rows[:count]
    return SamplePlan(errors, Purpose.PLANNING, count, block_size(buses, Purpose.PLANNING), rows)


def forecast_rows(settings: StudySettings, measured: MeasuredTable, buses: int) -> Index:
    """Those whose mean is the forecast: the plan's. A table too short for a plan may still be simulated."""
    try:
        return cast(Index, planning_draw(settings, measured, buses).rows)
    except SettingError:
        return np.arange(measured.mw.shape[1])
