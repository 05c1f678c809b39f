"""Girigoudar et al., figures 11 and 14: each node's voltage and each inverter's apparent power over the samples."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiments.common import Row, column, legend, main
from experiments.girigoudar import BOTH_LIMITS, CHECKS, OPTIONS, Profiles, page_figure, sample_keys, states

RUNS = {"No capping": False, "Capping": True}
ELEMENTS = {"Node": "Voltage (pu)", "Inverter": "Apparent power (kVA)"}
STATISTICS = {"whislo": 0, "q1": 25, "med": 50, "q3": 75, "whishi": 100}


def measure(quick: bool, profiles: Path | None, held_out_days: int | None) -> list[Row]:
    data, rows = Profiles(profiles, held_out_days), []
    for run, capping in RUNS.items():
        result = data.plan(BOTH_LIMITS | {"control.capping": capping} | sample_keys(quick))
        limits = {row.bus: (row.v_min_pu, row.v_max_pu) for row in result.buses}
        for check in CHECKS:
            seen = states(result, check)
            nodes = [("Node", bus, *limits[bus], v) for bus, v in zip(seen.buses, seen.v_pu, strict=True)]
            kva = zip(result.inverters, 1000 * np.hypot(seen.p_mw, seen.q_mvar), strict=True)
            for element, name, low, high, values in nodes + [
                ("Inverter", u.bus, None, 1000 * u.rating_mva, s) for u, s in kva
            ]:
                found = {key: np.nanpercentile(values, percent) for key, percent in STATISTICS.items()}
                place = {"data": data.label, "run": run, "check": check, "element": element, "name": name}
                rows.append(place | {"lower_limit": low, "upper_limit": high} | found)
    return rows


def draw(rows: list[Row]) -> Figure:
    figure = page_figure(rows, 4.4)
    grid = figure.subplots(2, 2, sharex="col", sharey="col", width_ratios=(2, 1))
    for panels, (check, title) in zip(grid, CHECKS.items(), strict=True):
        for axes, (element, label) in zip(panels, ELEMENTS.items(), strict=True):
            for run, shift, fill in zip(RUNS, (-0.2, 0.2), ("white", "C0"), strict=True):
                own = [row for row in rows if (row["run"], row["check"], row["element"]) == (run, check, element)]
                thin = {"lw": 0.5, "color": "black"}
                boxes = axes.bxp(
                    own,
                    np.arange(len(own)) + shift,
                    widths=0.34,
                    patch_artist=True,
                    showfliers=False,
                    manage_ticks=False,
                    boxprops={"lw": 0.5, "facecolor": fill},
                    **dict.fromkeys(("whiskerprops", "capprops", "medianprops"), thin),
                )
                boxes["boxes"][0].set_label(run)
            for limit in {*column(own, "lower_limit"), *column(own, "upper_limit")} - {None}:
                axes.axhline(limit, color="C3", ls="--", lw=0.7, label="Limit")
            axes.set_xticks(range(len(own)), column(own, "name"), rotation=90, size=6)
            axes.set(ylabel=label, xlim=(-0.7, len(own) - 0.3))
            axes.set_title(title, size=8)
    for axes, element in zip(grid[-1], ELEMENTS, strict=True):
        axes.set_xlabel(f"{element} (bus.phase)")
    legend(figure, 3)
    return figure


if __name__ == "__main__":
    main("distributions", measure, draw, OPTIONS)
