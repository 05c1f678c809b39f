"""Calling the user's own objective or limit, and telling what is wrong with its answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from admm_grid.arrays import Array
from admm_grid.errors import InputError
from admm_grid.powerflow.area_view import AreaLayout, AreaView
from agents.user_code import ProtocolError, blame, numbers

AreaFunction: TypeAlias = Callable[[AreaView], Any]


@dataclass(frozen=True)
class OwnFunction:
    noun: str
    """`objective` or `limit`."""
    name: str
    code: AreaFunction | None
    """A stored study has only the name."""

    @property
    def is_known(self) -> bool:
        return self.code is not None

    @property
    def unit(self) -> str:
        return str(getattr(self.code, "unit", ""))

    def __str__(self) -> str:
        return f"The {self.noun} '{self.name}'"

    def missing(self) -> InputError:
        return InputError(f"{self} is Python code; pass it as {self.noun}s={{'{self.name}': its function}}.")

    def __call__(self, layout: AreaLayout, states: Array, rows: int) -> Array:
        """Its `rows` numbers at each column of states; NaN where the state is no power flow's."""
        values = np.full((rows, states.shape[1]), np.nan)
        for column in np.flatnonzero(np.isfinite(states).all(axis=0)).tolist():
            values[:, column] = self._at(layout, states[:, column], rows, must_be_finite=True)
        return values

    def changes(self, layout: AreaLayout, rows: int | None = None) -> Array:
        """How much each of its numbers changes with a usual move of each kind of quantity.

        The state is made up, so it may lie where the function has no value.
        """
        state, moves = layout.usual()
        first = self._at(layout, state, rows)
        if not np.array_equal(first, self._at(layout, state, len(first)), equal_nan=True):
            raise InputError(f"{self} gave two answers for the same area. It may depend on nothing but its argument.")
        moved = [[self._at(layout, state + side * move, len(first)) for move in moves.T] for side in (1, -1)]
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.abs(np.array(moved) - first), posinf=0.0).max(axis=0).T

    def _at(self, layout: AreaLayout, state: Array, rows: int | None, must_be_finite: bool = False) -> Array:
        if self.code is None:
            raise self.missing()
        try:
            with np.errstate(all="ignore"):
                values = numbers("its answer", self.code(layout.view(state))).ravel()
            if rows is not None and len(values) != rows:
                wanted = "one; add them up" if self.noun == "objective" else f"{rows}, as many as it gave before"
                raise ProtocolError(f"it gave {len(values)} numbers, but should give {wanted}")
            if must_be_finite and not np.isfinite(values).all():
                raise ProtocolError(f"it gave {values[~np.isfinite(values)][0]}, but should give finite numbers")
        except (Exception, SystemExit) as error:
            raise blame(f"{self}, in the area that starts at bus {layout.head}", error) from error
        return values
