"""One battery's own problem over time, which its agent solves with OSQP. It needs no messages."""

from dataclasses import dataclass

import numpy as np
import osqp
from scipy import sparse

from admm_grid.arrays import Array
from admm_grid.errors import ConvergenceError

# Of energy through the battery, as a share of its worth. Charging and discharging at once would otherwise tie with
# curtailing.
THROUGHPUT_COST = 1e-4
# As shares of the power: what OSQP solves to, and the least that counts as charging or discharging.
TOLERANCE, IDLE = 1e-7, 1e-5


@dataclass(frozen=True)
class Battery:
    """Per unit, and per-unit hours."""

    power: float
    efficiency: float
    """One way."""
    least: float
    most: float
    now: float
    least_at_end: float


class BatterySchedule:
    """The variables are each period's charge and discharge, as shares of the power, and the energy after it."""

    def __init__(self, battery: Battery, hours: Array, worth: Array, penalty: float) -> None:
        """`worth` is that of a unit of energy in each period, and `penalty` the ρ of a share of the power."""
        self._power, self._penalty, count = battery.power, penalty, len(hours)
        each, self._lengths = sparse.eye_array(count), hours / hours.max()
        self._net = sparse.hstack([-each, each, 0 * each], format="csc")
        self._prices = (
            -(worth * self._lengths) @ self._net + THROUGHPUT_COST * np.r_[self._lengths, self._lengths, 0 * hours]
        )
        per_hour = sparse.diags_array(hours)
        balance = [-battery.efficiency * per_hour, per_hour / battery.efficiency, each - sparse.eye_array(count, k=-1)]
        start = np.r_[battery.now / battery.power, np.zeros(count - 1)]
        at_end = min(battery.least_at_end, battery.now + battery.efficiency * battery.power * hours.sum())
        least = np.r_[np.full(count - 1, battery.least), at_end] / battery.power
        self._lower = np.r_[np.zeros(2 * count), least, start]
        self._upper = np.r_[np.ones(2 * count), np.full(count, battery.most / battery.power), start]
        self._solver = osqp.OSQP()
        self._solver.setup(
            sparse.csc_matrix(sparse.triu(penalty * self._net.T @ sparse.diags_array(self._lengths) @ self._net)),
            self._prices,
            sparse.csc_matrix(sparse.vstack([sparse.eye_array(3 * count), sparse.hstack(balance)])),
            self._lower,
            self._upper,
            eps_abs=TOLERANCE,
            eps_rel=TOLERANCE,
            max_iter=200_000,
            # By default OSQP times itself to choose this, and its answer would differ from rank to rank.
            adaptive_rho_interval=50,
            verbose=False,
        )

    def nearest(self, target: Array) -> Array:
        """The discharge in each period that earns the most, less the penalty on its distance from `target`.

        Where wasting energy pays, as at a negative price, a period that both charges and discharges keeps the larger.
        """
        upper = self._upper.copy()
        prices = self._prices - self._penalty * (self._lengths * target / self._power) @ self._net
        while True:
            self._solver.update(q=prices, l=self._lower, u=upper)
            answer = self._solver.solve(raise_error=False)
            if not answer.info.status.startswith("solved"):
                raise ConvergenceError(f"A battery's schedule was not found: OSQP ended with '{answer.info.status}'.")
            charge, discharge, _ = np.split(answer.x, 3)
            if not (both := np.minimum(charge, discharge) > IDLE).any():
                return self._power * (discharge - charge)
            upper[np.flatnonzero(np.r_[both & (charge < discharge), both & (charge >= discharge)])] = 0.0
