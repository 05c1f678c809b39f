"""Putting a study's network, controls and forecasts together for one region."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from admm_grid.arrays import Array, Complex, Names
from admm_grid.control.equilibrium import Controls
from admm_grid.network.model import BusName
from admm_grid.network.region import AnyRegion, Region
from admm_grid.powerflow.flow import Flow
from admm_grid.powerflow.lindistflow import LinearFlow
from admm_grid.powerflow.nodal import NodalNetwork
from admm_grid.powerflow.sweep import Sweep
from admm_grid.risk.sampling import Forecast
from admm_grid.risk.trial import INVERTER_LIMITS, NETWORK_LIMITS, Trial
from admm_grid.study.study import Study


def make_trial(study: Study, region: AnyRegion, model: str) -> Trial:
    plant, settings, feeder, units = study.plant, study.settings, region.feeder, region.inverters
    flow: Callable[[Complex], Flow]
    if isinstance(region, Region):
        flow, loads = partial(Sweep if model == "ac" else LinearFlow, region), (feeder.name, region.feeder.load)
    else:
        flow, loads = NodalNetwork(region), (region.loads.name, region.loads.power)
    ratio, control = np.abs(feeder.ratio), settings.control
    return Trial(
        flow=flow,
        controls=Controls(units, plant.base_mva, control.droop_flow == "children", study.policies, control.capping),
        pv=_forecast(units.name, units.forecast, plant.measured_pv),
        load=_forecast(*loads, plant.measured_load),
        u_min=np.where(feeder.is_limited, (feeder.v_min / ratio) ** 2, -np.inf),
        u_max=np.where(feeder.is_limited, (feeder.v_max / ratio) ** 2, np.inf),
        rating=feeder.rating[np.isfinite(feeder.rating)],
        jointly=NETWORK_LIMITS + (() if settings.risk.inverter_epsilon else INVERTER_LIMITS),
    )


def _forecast(names: Names, value: Array | Complex, measured: Mapping[BusName, Array | Complex]) -> Forecast:
    return Forecast(names, value, {name: measured[name] for name in names if name in measured})
