"""Plans of the IEEE 13 study side by side, node by node and inverter by inverter, as in figures 10 and 15."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes

import admm_grid
from experiments.common import Row, column, print_table
from experiments.girigoudar import CHECKS, Profiles, cells, checks, sample_keys, summary

# By element: the column of its set-point, the columns' unit, and its two limits.
ELEMENTS = {"node": ("v", "pu", ("v_min", "v_max")), "inverter": ("q", "kvar", ("q_min", "q_max"))}
LABELS = {"node": "Voltage (pu)", "inverter": "Reactive injection (kVAr)"}


def compare(runs: Mapping[str, Mapping[str, object]], data: Profiles, quick: bool) -> list[Row]:
    """A row for each run and element. Each also holds its run's summary."""
    rows = []
    for run, overrides in runs.items():
        result = data.plan({**overrides, **sample_keys(quick)})
        checked = checks(result)
        rates: dict[tuple[str, object], Row] = {}
        for check, validation in checked.items():
            for each in validation.limits:
                element = "node" if each.limit in ELEMENTS["node"][2] else "inverter"
                rates.setdefault((element, each.bus), {})[f"{check}_{each.limit}"] = each.rate
        whole = {"epsilon": result.study.settings.risk.epsilon, "safety_factor": result.safety_factor}
        whole |= summary(result, checked)
        rows += [
            {"data": data.label, "run": run, **row, **rates[row["element"], row["name"]], **whole}
            for row in _elements(result)
        ]
    return rows


def _elements(result: admm_grid.Result) -> list[Row]:
    nodes = [
        {
            "element": "node",
            "name": bus.bus,
            "v_pu": bus.v_pu,
            "min_pu": bus.v_min_pu,
            "max_pu": bus.v_max_pu,
            "tightened_min_pu": bus.tightened_v_min_pu,
            "tightened_max_pu": bus.tightened_v_max_pu,
        }
        for bus in result.buses
        if bus.v_min_pu is not None
    ]
    inverters = [
        {
            "element": "inverter",
            "name": unit.bus,
            "q_kvar": 1000 * unit.q_mvar,
            "min_kvar": -1000 * unit.capacity_mvar,
            "max_kvar": 1000 * unit.capacity_mvar,
            "tightened_min_kvar": 1000 * unit.q_min_mvar,
            "tightened_max_kvar": 1000 * unit.q_max_mvar,
        }
        for unit in result.inverters
    ]
    return [*nodes, *inverters]


def print_summaries(rows: list[Row], published: Mapping[str, Mapping[str, dict[str, str]]] | None = None) -> None:
    """The worst rates and the mean Σ VUF of each run, over the `published` line of that check and run."""
    for check, title in CHECKS.items():
        lines = []
        for run, row in {row["run"]: row for row in rows}.items():
            lines.append({"Run": run, **cells(row, check)})
            if published:
                lines.append(dict.fromkeys(lines[0], "") | {"Run": "  published", **published[check][run]})
        print_table(f"{title}: worst violation rates. {rows[0]['data']}", lines)


def draw_limits(panels: Sequence[Axes], rows: list[Row], runs: Mapping[str, str]) -> None:
    """Two runs' set-points between their tightened limits: the nodes in one panel, the inverters in the other.

    `runs` gives their labels.
    """
    for axes, (element, (quantity, unit, _)) in zip(panels, ELEMENTS.items(), strict=True):
        x = name_elements(axes, rows, element)
        for side, label in (("min", "Limit"), ("max", None)):
            limit = column(rows, f"{side}_{unit}", run=next(iter(runs)), element=element)
            axes.step(x, limit, "k:", where="mid", lw=0.6, label=label)
        for run, colour, line, marker in zip(runs, ("C0", "C1"), ("-", "--"), "ox", strict=True):
            for side, label in (("min", f"Tightened limit, {runs[run]}"), ("max", None)):
                limit = column(rows, f"tightened_{side}_{unit}", run=run, element=element)
                axes.step(x, limit, line, where="mid", color=colour, lw=0.8, label=label)
            values = column(rows, f"{quantity}_{unit}", run=run, element=element)
            axes.plot(x, values, marker, color=colour, ms=3.5, mfc="none", mew=0.8, label=f"Set-point, {runs[run]}")
        axes.set_ylabel(LABELS[element])


def name_elements(axes: Axes, rows: list[Row], element: str) -> list[int]:
    """Put the elements' names on the x axis, and return their places."""
    names = column(rows, "name", run=rows[0]["run"], element=element)
    axes.set_xticks(range(len(names)), names, rotation=90, size=6)
    axes.set(xlabel=f"{element.capitalize()} (bus.phase)", xlim=(-0.7, len(names) - 0.3))
    return list(range(len(names)))
