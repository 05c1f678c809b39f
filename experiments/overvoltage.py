"""Girigoudar et al.'s claim that capping cuts over-voltage: the same set-points and samples, with it and without."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import admm_grid
from experiments.common import Row, column, legend, main, print_table, series
from experiments.girigoudar import BOTH_LIMITS, OPTIONS, Profiles, page_figure, sample_keys

V_MAX, INVERTER_EPSILONS, REPLICATIONS = (1.03, 1.04, 1.05), (0.05, 0.15), 5


def measure(quick: bool, profiles: Path | None, held_out_days: int | None) -> list[Row]:
    """Each replication holds out other days, and plans from other rows."""
    data, rows = Profiles(profiles, held_out_days), []
    for v_max, epsilon, seed in product(
        V_MAX[-1:] if quick else V_MAX, INVERTER_EPSILONS, range(1 if quick else REPLICATIONS)
    ):
        keys = BOTH_LIMITS | {"network.v_max": v_max, "risk.inverter_epsilon": epsilon}
        keys |= {"uncertainty.seed": seed, "uncertainty.held_out_seed": seed}
        keys |= sample_keys(quick)
        plan = data.plan(keys)
        row: Row = {"data": data.label, "v_max": v_max, "inverter_epsilon": epsilon, "seed": seed}
        for name, result in (
            ("uncapped", plan),
            ("capped", replace(plan, study=data.study(keys | {"control.capping": True}))),
        ):
            row[name] = 100 * max(each.rate for each in admm_grid.validate(result).limits if each.limit == "v_max")
        rows.append(row)
    lines = []
    for v_max, epsilon in dict.fromkeys((row["v_max"], row["inverter_epsilon"]) for row in rows):
        without, capped = (
            np.array(column(rows, key, v_max=v_max, inverter_epsilon=epsilon)) for key in ("uncapped", "capped")
        )
        lines.append(
            {"Upper limit (pu)": f"{v_max:g}", "Inverters' ε": f"{epsilon:g}"}
            | {"No capping (%)": f"{without.mean():.1f}", "Capping (%)": f"{capped.mean():.1f}"}
            | {"Runs better, worse": f"{(capped < without).sum()}, {(capped > without).sum()}"}
        )
    print_table(f"Mean of the worst node's over-voltage rate on held-out days. {data.label}", lines)
    return rows


def draw(rows: list[Row]) -> Figure:
    figure = page_figure(rows, 2.7, width=3.5)
    axes, limits = figure.subplots(), sorted(set(column(rows, "v_max")))
    for number, epsilon in enumerate(INVERTER_EPSILONS):
        own = [row for row in rows if row["inverter_epsilon"] == epsilon]
        x = [limits.index(row["v_max"]) + 0.3 * (number - 0.5) + 0.04 * (row["seed"] - 2) for row in own]
        change = np.subtract(column(own, "capped"), column(own, "uncapped"))
        axes.plot(x, change, label=f"Inverters' ε = {epsilon:g}", **series(number, ls=""))
    axes.axhline(0, color="black", lw=0.5)
    axes.set_xticks(range(len(limits)), [f"{limit:g}" for limit in limits])
    axes.set(
        xlabel="Upper voltage limit (pu)", ylabel="Change in the over-voltage rate\nwith capping (percentage points)"
    )
    legend(figure, 2)
    return figure


if __name__ == "__main__":
    main("overvoltage", measure, draw, OPTIONS)
