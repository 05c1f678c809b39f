"""Girigoudar et al., figures 12 and 13: the violations on the held-out days, by the hour."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiments.common import Row, column, main, series
from experiments.girigoudar import BOTH_LIMITS, LIMITS, METHODS, OPTIONS, Profiles, page_figure, sample_keys, states

LOOKS: tuple[Row, ...] = ({"ls": "-", "ms": 3.5}, {"ls": ":", "mfc": "white", "ms": 2})
COLUMNS = {"v": ("nodes", "pu"), "q": ("inverters", "kVAr")}


def measure(quick: bool, profiles: Path | None, held_out_days: int | None) -> list[Row]:
    data, rows = Profiles(profiles, held_out_days), []
    for method in METHODS:
        result = data.plan(BOTH_LIMITS | {"risk.method": method} | sample_keys(quick))
        seen, network = states(result, "held_out"), result.study.settings.network
        assert seen.hour_of_day is not None
        excesses = {
            "v_min": np.array(network.v_min) - seen.v_pu,
            "v_max": seen.v_pu - np.array(network.v_max),
            "q_min": 1000 * (-seen.q_mvar - seen.capacity_mvar),
            "q_max": 1000 * (seen.q_mvar - seen.capacity_mvar),
        }
        for hour in np.unique(seen.hour_of_day).tolist():
            for limit, excess in excesses.items():
                now = excess[:, seen.hour_of_day == hour]
                found = {"percent": 100 * (now > 1e-8).mean(), "largest": max(np.nanmax(now), 0.0)}
                rows.append({"data": data.label, "method": method, "limit": limit, "hour": hour} | found)
    return rows


def draw(rows: list[Row]) -> Figure:
    figure = page_figure(rows, 3.7)
    for panels, (quantity, (elements, unit)) in zip(figure.subplots(2, 2, sharex=True).T, COLUMNS.items(), strict=True):
        for number, limit in enumerate(name for name in LIMITS if name[0] == quantity):
            for method, look in zip(METHODS, LOOKS, strict=True):
                for axes, key in zip(panels, ("percent", "largest"), strict=True):
                    values = (column(rows, name, method=method, limit=limit) for name in ("hour", key))
                    axes.plot(
                        *values,
                        label=f"{LIMITS[limit]}, {METHODS[method].lower()}",
                        **series(number, **look),
                    )
        panels[0].set_ylabel(f"Share of {elements}\nin violation (%)")
        panels[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1.02), ncols=2)
        panels[1].set(ylabel=f"Largest violation ({unit})", xlabel="Hour of the day", xticks=range(0, 25, 3))
    figure.align_ylabels()
    return figure


if __name__ == "__main__":
    main("time_of_day", measure, draw, OPTIONS)
