"""The closed loop: where the power flow and the inverters' policies come to rest together."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from admm_grid.arrays import Array, Complex, Index, Mask, take
from admm_grid.control.approach import Approach
from admm_grid.control.policies import CURTAILING_POLICIES, LOCAL_POLICIES, Measurement, Policy, droop, volt_watt
from admm_grid.errors import InputError
from admm_grid.network.inverters import Inverters, reactive_limit
from admm_grid.powerflow.flow import Flow, Terminals, largest_moves, settle


@dataclass(frozen=True)
class SetPoints:
    """All but the reference flows may have a column for each sample."""

    q: Array
    reference_flow: Complex | None = None
    """Without it the droop stays idle."""
    storage: Array | None = None
    """A battery's discharge, or that of storage while its droop is idle."""
    cap: Array | None = None
    """The most PV that each inverter gives; infinite where it is not capped."""
    positions: Array | None = None
    """Where the switches start. Without it, where the file leaves them."""

    def of_samples(self, samples: Index) -> "SetPoints":
        """A single column stands for every sample."""
        arrays = {name: values for name, values in vars(self).items() if np.ndim(values) == 2 and values.shape[1] > 1}
        return replace(self, **{name: values[:, samples] for name, values in arrays.items()})


@dataclass(frozen=True)
class InverterResponse:
    """What the policies ask for, and what the inverters then deliver."""

    asked_q: Array
    asked_storage: Array
    q_range: tuple[Array, Array]
    """What the inverter can give without giving up active power."""
    curtailed: Array
    """The PV that the rating would have allowed, but a cap, a policy or the priority of q does not."""
    injection: Complex


@dataclass(frozen=True)
class Equilibrium:
    flow: Flow
    response: InverterResponse
    failed: Mask
    """The samples with no power flow or no equilibrium. Their values mean nothing."""
    restless: Mask
    """The inverters whose control loops do not settle, in the failed samples that do have a power flow."""
    answer: Complex | float = 0.0
    """What the policies added to the set-points' outputs."""


@dataclass(frozen=True)
class Controls:
    inverters: Inverters
    base_mva: float
    children_only: bool = False
    custom: Mapping[str, Policy] = field(default_factory=dict)
    capping: bool = True
    is_responsive: bool = True
    """Whether any inverter of the whole feeder responds to what it measures."""

    def operate(
        self, flow: Flow, set_points: SetPoints, pv: Array, tolerance: float | None = None, guess: Complex | float = 0.0
    ) -> Equilibrium:
        """Run the inverters' control loops to rest for each column of PV output, from a `guess` at their answer."""
        response, restless = self.respond(set_points, pv, None), np.zeros(pv.shape, dtype=bool)
        if not self.is_responsive:
            return Equilibrium(flow, response, settle(flow, response.injection, None, tolerance), restless)
        idle, approach = response.injection, Approach(response.injection + guess)

        def react() -> tuple[Complex, Array]:
            nonlocal response
            response = self.respond(set_points, pv, flow.terminals())
            output = approach.toward(response.injection)
            return output, largest_moves(flow.hosted, "inverter", approach.gap)

        failed = settle(flow, approach.output, react, tolerance)
        if failed.any():
            # If the network comes to rest once the outputs are held, the fault lies with the controls.
            restless = (np.abs(approach.gap) > (tolerance or flow.tolerance)) & failed & ~settle(flow, approach.output)
        return Equilibrium(flow, response, failed, restless, np.where(failed, 0.0, response.injection - idle))

    @cached_property
    def _columns(self) -> Inverters:
        return take(self.inverters, np.s_[:, None])

    def measured_flow(self, terminals: Terminals) -> Complex:
        """The flow f that the droop answers."""
        return terminals.outflow - terminals.load if self.children_only else terminals.outflow

    def respond(self, set_points: SetPoints, pv: Array, terminals: Terminals | None) -> InverterResponse:
        """An inverter keeps p and q within its rating, in the order of its priority. Without capping it overloads."""
        units = self._columns
        q, storage = np.zeros((2, *pv.shape))
        q += _as_columns(set_points.q)
        if set_points.storage is not None:
            storage += _as_columns(set_points.storage)
        if terminals and set_points.reference_flow is not None:
            flow, reference = self.measured_flow(terminals), set_points.reference_flow[:, None]
            q += droop(units.droop_q, flow.imag, reference.imag)
            storage += droop(units.droop_p, flow.real, reference.real)
        available = sunshine = units.available(pv)
        if set_points.cap is not None:
            available = np.minimum(available, _as_columns(set_points.cap))
        if terminals and (curtails := np.isin(self.inverters.policy, CURTAILING_POLICIES)).any():
            available = np.where(
                curtails[:, None], np.minimum(available, volt_watt(terminals.voltage, pv, units)), available
            )
        p = available + np.minimum(storage, units.storage)
        p = np.minimum(p, units.rating) if self.capping else p
        left = reactive_limit(units.rating, p)
        capacity, (low, high) = np.where(units.prefers_q, units.rating, left), units.own_range(p)
        q_range, low, high = (
            (low.clip(-left, left), high.clip(-left, left)),
            low.clip(-capacity, capacity),
            high.clip(-capacity, capacity),
        )
        if terminals:
            for name in set(self.inverters.policy[~self.inverters.has_set_point]):
                rows = np.flatnonzero(self.inverters.policy == name)
                powers = [p, units.rating, capacity, terminals.load.real, terminals.load.imag]
                powers += [terminals.outflow.real, terminals.outflow.imag]
                seen = Measurement(terminals.voltage[rows], *(self.base_mva * power[rows] for power in powers))
                most = np.fmin(capacity[rows], units.most_q_per_p[rows] * p[rows])
                q[rows] = np.clip(self._local(name, seen, take(units, rows)) / self.base_mva, -most, most).clip(
                    low[rows], high[rows]
                )
        given_q = q.clip(low, high) if self.capping else q
        given_p = np.where(units.prefers_q & self.capping, np.minimum(p, reactive_limit(units.rating, given_q)), p)
        curtailed = np.minimum(sunshine, units.rating) - np.minimum(available, units.rating) + p - given_p
        return InverterResponse(q, storage, q_range, curtailed, given_p + 1j * given_q)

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


def _as_columns(values: Array) -> Array:
    return values if values.ndim == 2 else values[:, None]
