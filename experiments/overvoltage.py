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
# The paper's held-out days were sunnier than its samples. Ours are not, so they are checked with more PV as well.
SUNSHINE = {1.0: "Held-out days as measured", 1.5: "The same days with 1.5 times the PV"}


def measure(quick: bool, profiles: Path | None, held_out_days: int | None) -> list[Row]:
    """Each replication holds out other days, and plans from other rows."""
    data, rows = Profiles(profiles, held_out_days), []
    for v_max, epsilon, seed in product(
        V_MAX[-1:] if quick else V_MAX, INVERTER_EPSILONS, range(1 if quick else REPLICATIONS)
    ):
        keys = BOTH_LIMITS | {"network.v_max": v_max, "risk.inverter_epsilon": epsilon}
        keys |= {"uncertainty.seed": seed, "uncertainty.held_out_seed": seed} | sample_keys(quick)
        plan = data.plan(keys)
        for sunshine in SUNSHINE:
            row: Row = {
                "data": data.label,
                "sunshine": sunshine,
                "v_max": v_max,
                "inverter_epsilon": epsilon,
                "seed": seed,
            }
            for name, caps in (("uncapped", False), ("capped", True)):
                study = _sunnier(data.study(keys | {"control.capping": caps}), sunshine)
                limits = admm_grid.validate(replace(plan, study=study)).limits
                row[name] = 100 * max(each.rate for each in limits if each.limit == "v_max")
            rows.append(row)
    for sunshine, title in SUNSHINE.items():
        own = [row for row in rows if row["sunshine"] == sunshine]
        print_table(f"{title}: mean of the worst node's over-voltage rate. {data.label}", _lines(own))
    return rows


def _sunnier(study: admm_grid.Study, sunshine: float) -> admm_grid.Study:
    assert study.measured is not None
    scale = np.where(np.array(study.measured.kind) == "pv", sunshine, 1.0)
    return replace(study, measured=replace(study.measured, mw=scale[:, None] * study.measured.mw))


def _lines(rows: list[Row]) -> list[dict[str, str]]:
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
    return lines


def draw(rows: list[Row]) -> Figure:
    figure, limits = page_figure(rows, 2.7), sorted(set(column(rows, "v_max")))
    for axes, (sunshine, title) in zip(figure.subplots(1, 2, sharey=True), SUNSHINE.items(), strict=True):
        for number, epsilon in enumerate(INVERTER_EPSILONS):
            own = [row for row in rows if (row["sunshine"], row["inverter_epsilon"]) == (sunshine, epsilon)]
            x = [limits.index(row["v_max"]) + 0.36 * (number - 0.5) + 0.06 * (row["seed"] - 2) for row in own]
            without, capped, look = column(own, "uncapped"), column(own, "capped"), series(number, ls="")
            axes.vlines(x, without, capped, color=look["color"], lw=0.5)
            axes.plot(x, without, mfc="white", mew=0.6, label=f"No capping, inverters' ε = {epsilon:g}", **look)
            axes.plot(x, capped, mew=0, label=f"Capping, ε = {epsilon:g}", **look)
        axes.set_xticks(range(len(limits)), [f"{limit:g}" for limit in limits])
        axes.set(xlabel="Upper voltage limit (pu); a line for each replication", title=title)
    figure.axes[0].set(ylabel="Over-voltage rate of the worst node (%)", ylim=(0, None))
    legend(figure, 4)
    return figure


if __name__ == "__main__":
    main("overvoltage", measure, draw, OPTIONS)
