"""A grid of runs of one study: which there are, and the row that each gives."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

from admm_grid.errors import HAS_PLAN, InputError
from admm_grid.runs.solve import solve
from admm_grid.runs.validate import validate
from admm_grid.study.document import read_document
from admm_grid.study.loading import load_study
from admm_grid.study.study import Study
from admm_grid.study.unused_keys import unused_in_plan
from agents.world import alone

MOST_RUNS = 100_000
FINDINGS = (
    "status",
    "iterations",
    "losses_kw",
    "ac_losses_kw",
    "curtailed_kw",
    "total_q_mvar",
    "total_vuf_percent",
    "cost",
    "objective",
    "objective_value",
    "initial_objective_value",
    "import_kw",
)
TRAFFIC = (
    "messages",
    "message_bytes",
    "dropped_messages",
    "pass_messages",
    "pass_bytes",
    "exchanges",
    "algorithm_bytes",
)
RATES = ("worst_rate", "worst_voltage_rate", "joint_rate", "mean_losses_kw", "mean_objective_value")


@dataclass(frozen=True)
class SweepRun:
    source: str
    fixed: Mapping[str, object]
    point: Mapping[str, object]
    samples: int | None
    """How many to validate on, if any."""
    code: Mapping[str, Any]
    """The user's own, as arguments of `load_study`."""
    loaded: Study | None = None

    def study(self) -> Study:
        try:
            study = self.loaded or load_study(self.source, {**self.fixed, **self.point}, **self.code)
            if not study.settings.transmission:
                # Loading lets a short time series pass, as it could be simulated.
                study.sample_plan()
        except InputError as error:
            raise InputError(f"{error} (In the run with {self}.)") from None
        return study

    def fingerprint(self) -> str:
        return self.study().fingerprint(self.samples)

    def packed(self) -> Self:
        """For a rank that may not see the files."""
        return replace(self, loaded=self.study())

    def findings(self) -> dict[str, Any]:
        with alone():
            result = solve(self.study())
            rates = validate(result, self.samples) if self.samples and result.status in HAS_PLAN else None
        voltages = [v for row in result.buses if (v := row.limited_v_pu) is not None and row.v_min_pu is not None]
        row = {name: getattr(result, name) for name in FINDINGS} | {
            "lowest_v_pu": min(voltages, default=None),
            "highest_v_pu": max(voltages, default=None),
            "safety_factor": result.safety_factor,
            "central_gap": result.central and result.central.gap,
        }
        # The numbers of a failed run are not an answer.
        if result.status not in HAS_PLAN:
            row = dict.fromkeys(row) | {"status": result.status, "iterations": result.iterations}
        row |= {name: getattr(result, name) for name in TRAFFIC}
        row |= {name: getattr(rates, name, None) for name in RATES}
        study = result.study
        row["notes"] = [*(study.measured.notes if study.measured else ()), *unused_in_plan(study.settings)]
        return row | {"message": result.message, "solve_seconds": result.solve_seconds}

    def __str__(self) -> str:
        return ", ".join(f"{key} = {value}" for key, value in self.point.items())


def sweep_runs(
    source: str,
    varied: Mapping[str, list[Any]],
    fixed: Mapping[str, object],
    samples: int | None,
    code: Mapping[str, Any],
) -> list[SweepRun]:
    """Every combination of the study's [sweep] and of `varied`, with the last key changing fastest."""
    document = read_document(source)
    own = {key: values for key, values in _flat(document.tables.get("sweep", {})) if key not in fixed}
    for key, values in (axes := own | dict(varied)).items():
        if not isinstance(values, list) or not values:
            raise document.error(
                ("sweep",), f"'{key}' needs a list of values to sweep, as in risk.epsilon = [0.01, 0.05]."
            )
    if not axes:
        raise InputError(f"{source}: nothing to sweep; add a [sweep] table, or give --vary risk.epsilon=0.01,0.05.")
    if (count := math.prod(map(len, axes.values()))) > MOST_RUNS:
        raise InputError(f"{source}: the sweep has {count:,} runs; the limit is {MOST_RUNS:,}.")
    return [
        SweepRun(source, fixed, dict(zip(axes, point, strict=True)), samples, code) for point in product(*axes.values())
    ]


def _flat(table: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads risk.epsilon as a table within a table, and "risk.epsilon" as one key."""
    if not isinstance(table, dict):
        yield prefix or "sweep", table
        return
    for key, value in table.items():
        yield from _flat(value, f"{prefix}.{key}" if prefix else key)
