"""The closed loop: where the power flow and the inverters' policies come to rest together."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from admm_grid.arrays import Array, Complex, Mask, take
from admm_grid.control.approach import Approach
from admm_grid.control.policies import LOCAL_POLICIES, Measurement, Policy, droop
from admm_grid.errors import InputError
from admm_grid.network.inverters import Inverters, reactive_limit
from admm_grid.powerflow.flow import Flow, Terminals, settle


@dataclass(frozen=True)
class SetPoints:
    q: Array
    reference_flow: Complex | None = None
    """Without it the droop stays idle."""
    storage: Array | None = None
    """The discharge while the droop is idle."""


@dataclass(frozen=True)
class InverterResponse:
    """What the policies ask for, and what the inverters then deliver."""

    asked_q: Array
    asked_storage: Array
    capacity: Array
    injection: Complex


@dataclass(frozen=True)
class Equilibrium:
    flow: Flow
    response: InverterResponse
    failed: Mask
    """The samples with no power flow or no equilibrium. Their values mean nothing."""
    restless: Mask
    """The inverters whose control loops do not settle, in the failed samples that do have a power flow."""


@dataclass(frozen=True)
class Controls:
    inverters: Inverters
    base_mva: float
    children_only: bool = False
    custom: Mapping[str, Policy] = field(default_factory=dict)
    capping: bool = True

    def operate(self, flow: Flow, set_points: SetPoints, pv: Array) -> Equilibrium:
        """Run the closed loop to rest for each column of PV output."""
        response = self.respond(set_points, pv, None)
        if not self.inverters.responds.any():
            failed = settle(flow, response.injection)
            return Equilibrium(flow, response, failed, np.zeros(pv.shape, dtype=bool))
        approach = Approach(response.injection)

        def react() -> tuple[Complex, Array]:
            nonlocal response
            response = self.respond(set_points, pv, flow.terminals())
            return approach.toward(response.injection)

        failed = settle(flow, approach.output, react)
        while failed.any() and approach.is_gaining(flow.world, failed):
            failed = settle(flow, approach.output, react)
        restless = np.zeros(pv.shape, dtype=bool)
        if failed.any():
            # If the network comes to rest once the outputs are held, the fault lies with the controls.
            restless = (np.abs(approach.gap) > flow.tolerance) & failed & ~settle(flow, approach.output)
        return Equilibrium(flow, response, failed, restless)

    def measured_flow(self, terminals: Terminals) -> Complex:
        """The flow f that the droop answers."""
        return terminals.outflow - terminals.load if self.children_only else terminals.outflow

    def respond(self, set_points: SetPoints, pv: Array, terminals: Terminals | None) -> InverterResponse:
        """A real inverter clips p to its rating, then q to what is left. Without capping it is overloaded."""
        units = take(self.inverters, np.s_[:, None])
        q = set_points.q[:, None].repeat(pv.shape[1], axis=1)
        storage = np.zeros_like(q) if set_points.storage is None else set_points.storage[:, None] + np.zeros_like(q)
        if terminals and set_points.reference_flow is not None:
            flow, reference = self.measured_flow(terminals), set_points.reference_flow[:, None]
            q += droop(units.droop_q, flow.imag, reference.imag)
            storage += droop(units.droop_p, flow.real, reference.real)
        p = np.maximum(pv, 0.0) + np.minimum(storage, units.storage)
        p = np.minimum(p, units.rating) if self.capping else p
        capacity = reactive_limit(units.rating, p)
        if terminals:
            for name in set(self.inverters.policy[~self.inverters.has_set_point]):
                rows = np.flatnonzero(self.inverters.policy == name)
                powers = (p, units.rating, capacity, terminals.load.real, terminals.load.imag)
                powers += (terminals.outflow.real, terminals.outflow.imag)  # type: ignore[assignment]
                seen = Measurement(terminals.voltage[rows], *(self.base_mva * power[rows] for power in powers))
                most = np.fmin(capacity[rows], units.most_q_per_p[rows] * p[rows])
                q[rows] = np.clip(self._local(name, seen, take(units, rows)) / self.base_mva, -most, most)
        return InverterResponse(q, storage, capacity, p + 1j * (q.clip(-capacity, capacity) if self.capping else q))

    def _local(self, name: str, seen: Measurement, units: Inverters) -> Array:
        if name in LOCAL_POLICIES:
            return LOCAL_POLICIES[name](seen, units)
        if name not in self.custom:
            raise InputError(f"The policy '{name}' is Python code; pass it as policies={{'{name}': function}}.")
        q = self.custom[name](seen)
        try:
            return np.broadcast_to(np.asarray(q, dtype=float), seen.v_pu.shape)
        except (TypeError, ValueError):
            raise InputError(f"The policy '{name}' must return MVAr in the shape of v_pu, {seen.v_pu.shape}.") from None
