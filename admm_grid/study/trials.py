"""Putting a study's network, controls and forecasts together for one region."""

from functools import partial

import numpy as np

from admm_grid.control.equilibrium import Controls
from admm_grid.network.region import Region
from admm_grid.powerflow.lindistflow import LinearFlow
from admm_grid.powerflow.sweep import Sweep
from admm_grid.risk.sampling import Forecast
from admm_grid.risk.trial import Trial
from admm_grid.study.study import Study


def make_trial(study: Study, region: Region, model: str) -> Trial:
    plant, feeder, units = study.plant, region.feeder, region.inverters
    own = set(feeder.name)
    pv, load = (
        {bus: row for bus, row in table.items() if bus in own} for table in (plant.measured_pv, plant.measured_load)
    )
    ratio = np.abs(feeder.ratio)
    return Trial(
        flow=partial(Sweep if model == "ac" else LinearFlow, region),
        controls=Controls(units, plant.base_mva, study.settings.control.droop_flow == "children", study.policies),
        pv=Forecast(feeder.name[units.bus], units.forecast, pv),
        load=Forecast(feeder.name, feeder.load, load),
        u_min=np.where(feeder.is_source, -np.inf, (feeder.v_min / ratio) ** 2),
        u_max=np.where(feeder.is_source, np.inf, (feeder.v_max / ratio) ** 2),
        rating=feeder.rating[np.isfinite(feeder.rating)],
    )
