"""Incremental volt-var: each step goes only part of the way to the curve."""

from dataclasses import replace

from admm_grid.arrays import Array
from admm_grid.control.online import Controller, MeteredArea
from admm_grid.control.policies import volt_var


class IncrementalVoltVar(Controller):
    """q ← q + gain·(curve(v) − q). It rests where the `volt_var` policy does.

    A gain of 1 is the plain curve with one step's delay, which oscillates if the curve is steep for its feeder.
    `steepness` narrows each inverter's curve, dead band and all.
    """

    # One inverter is stable while gain·(1 + |the curve's slope|·∂v/∂q) < 2. No sweep is on record for this value.
    gain = 0.2
    steepness = 1.0

    def act(self, area: MeteredArea) -> Array:
        v_pu = area.v_ref_pu + self.steepness * (area.inverters.v_pu - area.v_ref_pu)
        wanted = volt_var(replace(area.inverters, v_pu=v_pu), area.units)
        return area.q_mvar + self.gain * (wanted - area.q_mvar)
