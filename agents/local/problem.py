"""An agent's quadratic program, and the same program without its equations."""

from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesv

from agents.arrays import Array, Index

Term: TypeAlias = tuple[Index, Index, Array | float]
"""Coefficients of equations: (which equations, which variables, values)."""

# Above this many equations a sparse factorization is the faster way to eliminate them.
# It is not critical: on case1197, half or twice as many give the same iterations in about the same time.
DENSE_LIMIT = 150


def cost_terms(x: Array, price: Array, weight: Array, aim: Array) -> Array:
    """Each variable's term of a problem's cost."""
    return price * x + weight * np.square(x - aim)


class LocalProblem:
    """minimize constant + price·x + Σ weight·(x − aim)²  subject to  E·x = b  and  lower ≤ x ≤ upper.

    Variables are free, or states that the equations determine from the free ones: one equation for each state.
    A bound with an `inverse_weight` is a soft constraint, with the penalty excess²/(2·inverse_weight). Others are hard.
    """

    def __init__(self, free: dict[str, int], states: dict[str, int]) -> None:
        # OSQP needs something to choose, even where the equations settle everything.
        spare = 0 if any(free.values()) else 1
        free = {"spare": 1} | free if spare else free
        self.variables: dict[str, Index] = {}
        self.size = 0
        for name, count in (free | states).items():
            self.variables[name] = np.arange(self.size, self.size + count)
            self.size += count
        self.free = sum(free.values())
        self.constant = 0.0
        self.weight, self.aim, self.price, self.inverse_weight = np.zeros((4, self.size))
        self.weight[:spare] = 1.0
        self.lower = np.full(self.size, -np.inf)
        self.upper = np.full(self.size, np.inf)
        self.right_side = np.zeros(self.size - self.free)
        self.shared: list[Index] = []
        """The variables that are copies of each link's quantities, in the order of `Tree.neighbours`."""
        self.is_input = np.arange(self.size) < self.free
        """Of the copies, those that the link's other end determines."""
        self.totalled: Index = np.arange(0)
        """Variables whose sum over all agents goes into the history."""
        self.is_reported = np.ones(self.size, dtype=bool)
        """The variables whose terms make up the cost that the history shows."""
        self._terms: list[Term] = []

    @property
    def limited(self) -> Index:
        return np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))

    @property
    def descent(self) -> Array:
        """The cost's negative gradient at x = 0."""
        return 2 * self.weight * self.aim - self.price

    def define(self, states: Index, constant: Array | float) -> None:
        """Start the equations state = constant; `add` puts more terms on their right."""
        self.right_side[states - self.free] = constant
        self.add(states, states, -1.0)

    def add(self, states: Index, variables: Index, coefficients: Array | float) -> None:
        if len(states):
            self._terms.append((states, variables, coefficients))

    def minimize(self, variables: Index, weight: Array | float, aim: Array | float = 0.0) -> None:
        self.weight[variables] = weight
        self.aim[variables] = aim

    def pull(self, variables: Index, weight: Array | float, aim: Array | float) -> None:
        """Add the proximal term weight·(x − aim)², which steers the solution but is not reported."""
        total = self.weight[variables] + weight
        self.aim[variables] += (aim - self.aim[variables]) * weight / total
        self.weight[variables] = total
        self.is_reported[variables] = False

    def bound(
        self, variables: Index, lower: Array | float, upper: Array | float, inverse_weight: Array | float = 0.0
    ) -> None:
        self.lower[variables] = lower
        self.upper[variables] = upper
        self.inverse_weight[variables] = inverse_weight

    def cost(self, values: dict[str, Array]) -> float:
        """What is reported of it."""
        x = np.concatenate(list(values.values()))
        return self.constant + float(cost_terms(x, self.price, self.weight, self.aim)[self.is_reported].sum())

    def equations(self) -> sparse.csc_array:
        values, rows, columns = self._entries()
        return sparse.csc_array((values, (rows, columns)), shape=(len(self.right_side), self.size))

    def completed(self, free: Array) -> Array:
        """All the variables, from the free ones."""
        slope, offset = self.condense()
        return slope @ free + offset

    def condense(self) -> tuple[Array, Array]:
        """Eliminate the states: all the variables are slope·free + offset."""
        count = len(self.right_side)
        if count <= DENSE_LIMIT:
            values, rows, columns = self._entries()
            matrix = np.bincount(rows * self.size + columns, values, count * self.size).reshape(count, self.size)
            known = np.column_stack([-matrix[:, : self.free], self.right_side])
            _, _, states, singular = dgesv(matrix[:, self.free :], known)
            if singular:
                raise np.linalg.LinAlgError("the equations do not determine the states")
        else:
            from scipy.sparse.linalg import splu

            equations = self.equations()
            known = np.column_stack([-equations[:, : self.free].toarray(), self.right_side])
            states = splu(equations[:, self.free :]).solve(known)
        whole = np.concatenate([np.eye(self.free, self.free + 1), states])
        return whole[:, :-1], whole[:, -1]

    def _entries(self) -> tuple[Array, Index, Index]:
        states, variables, coefficients = zip(*self._terms, strict=True)
        rows = np.concatenate(states)
        start = 0
        values = np.empty(len(rows))
        for own, coefficient in zip(states, coefficients, strict=True):
            values[start : start + len(own)] = coefficient
            start += len(own)
        return -values, rows - self.free, np.concatenate(variables)


class AffineProblem(LocalProblem):
    """The same program, with each state given outright in the free variables. It has no equations to eliminate."""

    def __init__(self, free: dict[str, int], states: dict[str, int]) -> None:
        super().__init__(free, states)
        self._rows = np.eye(self.size, self.free + 1)
        self._rows[self.free :] = 0.0

    def express(self, states: Index, rows: Array) -> None:
        """states = rows·(the free variables, 1)."""
        self._rows[states] = rows

    def define(self, states: Index, constant: Array | float) -> None:
        self._rows[states, -1] = constant

    def add(self, states: Index, variables: Index, coefficients: Array | float) -> None:
        """The variables must be free, or expressed already."""
        np.add.at(self._rows, states, np.reshape(coefficients, (-1, 1)) * self._rows[variables])

    def condense(self) -> tuple[Array, Array]:
        return self._rows[:, :-1], self._rows[:, -1]
