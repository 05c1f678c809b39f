"""Peña-Ordieres et al., tables I and II: the joint method against the scenario approach, on PGLib's cases."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import admm_grid
from experiments.common import Row, column, find_case, legend, main, print_table, solved


class Case(NamedTuple):
    file: str
    zeta: float
    smoothing_mw: float
    """The paper's, like all that follows."""
    nominal: tuple[float, float]
    """Cost and probability."""
    scenario: tuple[float, float, float, float, int, int]
    """Least and mean cost, mean probability, mean seconds, samples, and infeasible runs of 10."""
    joint: dict[int, tuple[float, float, float, float, float]]
    """By sample count: least, mean and largest cost, mean seconds, and mean t in MW. Every probability is 0.950."""


CASE118 = "pglib_opf_case118_ieee_v18.08.m"
CASES = {
    "case14": Case(
        "pglib_opf_case14_ieee.m",
        0.1,
        6.7,
        (2051.5, 0.939),
        (2461.5, 2489.0, 0.993, 0.04, 516, 7),
        {
            100: (2106.2, 2127.8, 2191.5, 3.2, 1.72),
            200: (2120.1, 2138.4, 2238.2, 5.5, 0.83),
            500: (2104.6, 2117.0, 2128.9, 15.3, 0.32),
            1000: (2105.4, 2115.5, 2128.5, 42.1, -0.17),
        },
    ),
    "case57": Case(
        "pglib_opf_case57_ieee.m",
        0.1,
        19.0,
        (34_773, 0.382),
        (35_493, 35_625, 0.995, 0.28, 637, 1),
        {
            100: (35_342, 35_413, 35_508, 16.7, 4.04),
            200: (35_318, 35_394, 35_471, 28.4, 2.72),
            500: (35_327, 35_358, 35_381, 44.8, 1.56),
            1000: (35_307, 35_337, 35_357, 121.5, 0.99),
        },
    ),
    "case118, ζ = 0.01": Case(
        CASE118,
        0.01,
        7.0,
        (109_791, 0.114),
        (112_496, 112_824, 0.997, 88.5, 2998, 0),
        {
            100: (112_346, 112_594, 112_891, 46.5, 0.75),
            200: (112_231, 112_469, 112_626, 84.2, 0.39),
            500: (112_131, 112_231, 112_453, 470.5, 0.25),
            1000: (111_979, 112_038, 112_160, 1127.1, 0.47),
        },
    ),
    "case118, ζ = 0.05": Case(
        CASE118,
        0.05,
        19.0,
        (109_791, 0.057),
        (118_304, 122_553, 0.996, 77.6, 2998, 3),
        {
            100: (116_257, 116_615, 117_183, 50.3, np.nan),
            200: (116_178, 116_315, 116_670, 142.8, 5.19),
            500: (116_092, 116_138, 116_168, 867.8, np.nan),
            1000: (116_074, 116_107, 116_165, 2172.8, np.nan),
        },
    ),
}
SIZES = (100, 200, 500, 1000)
OPTIONS: dict[str, dict[str, Any]] = {
    "--cases": {"type": Path, "metavar": "DIR", "help": "holds PGLib's cases; default: the packaged ones"},
    "--sizes": {"type": int, "nargs": "+", "choices": SIZES, "default": SIZES[:2], "help": "N; default: 100 200"},
    "--replications": {"type": int, "choices": range(1, 101), "default": 10, "metavar": "R", "help": "default: 10"},
}


def measure(quick: bool, cases: Path | None, sizes: list[int], replications: int) -> list[Row]:
    files = {name: CASES[name].file for name in list(CASES)[: 1 if quick else None]}
    if cases:
        files = {name: find_case(cases, file, "PGLib-OPF") for name, file in files.items()}
    else:
        if CASE118 in files.values():
            print(f"case118 is left out: no package has the paper's version. Give --cases a folder with {CASE118}.\n")
        files = {name: f"pglib:{file}" for name, file in files.items() if file != CASE118}
    sizes, seeds = sorted(set(sizes))[: 1 if quick else None], range(2 if quick else replications)
    rows = [row for name, file in files.items() for row in _runs(name, file, sizes, seeds, quick)]
    for name in files:
        _print([row for row in rows if row["case"] == name], name, sizes)
    return rows


def _runs(name: str, file: str, sizes: list[int], seeds: range, quick: bool) -> Iterator[Row]:
    study = {
        "network": {"case": file},
        "transmission": {"load_zeta": CASES[name].zeta},
        "risk": {"confidence": 0.9999},
    }

    def run(method: str, seed: int, overrides: dict[str, object]) -> Row:
        overrides = {"risk.method": method, "uncertainty.seed": seed, **overrides}
        result = admm_grid.solve(admm_grid.load_study(study, overrides))
        if result.status == "iteration_limit":
            raise admm_grid.ConvergenceError(f"{name}: {result.message}")
        row: Row = {"case": name, "method": method, "seed": seed, "status": result.status}
        row |= {"samples": overrides.get("uncertainty.samples"), "seconds": result.solve_seconds, **result.details}
        if result.status == "converged":
            checked = admm_grid.validate(result, 50_000 if quick else 1_000_000)
            row |= {"cost": result.cost, "probability": 1 - checked.joint_rate}
        return row

    yield run("none", 0, {"transmission.participation": "slack"})
    yield from (run("scenario", seed, {}) for seed in seeds)
    yield run("joint", 0, {"transmission.joint.method": "gaussian"}) | {"method": "gaussian"}
    for variant, counts in (("paper", sizes), ("default", sizes[:1])):
        # As in the paper, algorithm 2 runs once for a case, and the runs are timed without it.
        chosen: dict[str, object] = {"transmission.joint.drop_idle": variant == "default"}
        chosen["transmission.joint.method"] = "smoothed"
        tuned = solved(study, {"risk.method": "joint", **chosen})
        chosen["transmission.joint.smoothing_mw"] = tuned.details["smoothing_mw"]
        for size, seed in product(counts, seeds):
            yield run("joint", seed, {"uncertainty.samples": size, **chosen}) | {"method": variant}


def _print(rows: list[Row], name: str, sizes: list[int]) -> None:
    case = CASES[name]
    least, mean, probability, seconds, samples, infeasible = case.scenario
    published: dict[str, dict[str, float]] = {
        "Deterministic": {"Mean cost": case.nominal[0], "Mean probability": case.nominal[1]},
        "Scenario": {"Least cost": least, "Mean cost": mean, "Mean probability": probability, "Mean seconds": seconds}
        | {"Samples": samples, "Infeasible share": infeasible / 10},
    }
    runs = [[row for row in rows if row["method"] == method] for method in ("none", "scenario")]
    for size in sizes:
        names = ("Least cost", "Mean cost", "Largest cost", "Mean seconds", "Mean t (MW)")
        published[f"Joint, N = {size}"] = dict(zip(names, case.joint[size], strict=True)) | {
            **dict.fromkeys(("Least probability", "Mean probability", "Largest probability"), 0.95),
            "Smoothing at N = 100 (MW)": case.smoothing_mw,
        }
        runs.append([row for row in rows if row["method"] == "paper" and row["samples"] == size])
    published[f"No idle units, N = {sizes[0]}"] = {}
    runs.append([row for row in rows if row["method"] == "default"])
    published["One Gaussian factor"] = {}
    runs.append([row for row in rows if row["method"] == "gaussian"])
    measures: dict[str, tuple[str, Any, str]] = {
        "Least cost": ("cost", min, ",.1f"),
        "Mean cost": ("cost", np.mean, ",.1f"),
        "Largest cost": ("cost", max, ",.1f"),
        "Least probability": ("probability", min, ".3f"),
        "Mean probability": ("probability", np.mean, ".3f"),
        "Largest probability": ("probability", max, ".3f"),
        "Mean seconds": ("seconds", np.mean, ".2f"),
        "Samples": ("samples", max, ",.0f"),
        "Smoothing at N = 100 (MW)": ("smoothing_mw", max, ".1f"),
        "Mean t (MW)": ("t_mw", np.mean, ".2f"),
        "Infeasible share": ("infeasible", np.mean, ".0%"),
    }
    lines = []
    for label, (key, statistic, form) in measures.items():
        line = {"": label}
        for (heading, paper), own in zip(published.items(), runs, strict=True):
            found = [(row | {"infeasible": row["status"] == "infeasible"}).get(key) for row in own]
            values = [value for value in found if value is not None]
            line[heading] = format(statistic(values), form) if values else "–"
            if not np.isnan(paper.get(label, np.nan)):
                line[heading] += f" ({paper[label]:{form}})"
        lines.append(line)
    print_table(f"{name}: {len(runs[1])} replications, over the feasible ones. In brackets, the paper's value.", lines)


def draw(rows: list[Row]) -> Figure:
    names, rows = list(dict.fromkeys(column(rows, "case"))), [row for row in rows if "cost" in row]
    sizes = sorted(set(column(rows, "samples", method="paper")))
    figure = Figure(figsize=(max(3.5, 1.79 * len(names)), 2.9))
    for axes, name in zip(figure.subplots(1, len(names), sharex=True, squeeze=False)[0], names, strict=True):
        case, (nominal,) = CASES[name], column(rows, "cost", case=name, method="none")
        groups = [column(rows, "cost", case=name, method="scenario")]
        groups += [column(rows, "cost", case=name, method="paper", samples=size) for size in sizes]
        groups += [column(rows, "cost", case=name, method=method) for method in ("default", "gaussian")]
        places = np.arange(len(groups))
        each = np.repeat(places, [len(group) for group in groups]), np.concatenate(groups)
        means = [np.mean(group) if group else np.nan for group in groups]
        paper = [case.scenario[1], *(case.joint[int(size)][1] for size in sizes), np.nan, np.nan]
        for x, cost, style, label in (
            (each[0] - 0.1, each[1], {"marker": ".", "color": "C0", "alpha": 0.4, "mew": 0}, "Each feasible run"),
            (places - 0.1, means, {"marker": "_", "color": "C0", "ms": 11}, "Mean"),
            (places + 0.2, paper, {"marker": "D", "color": "C1", "ms": 3}, "The paper's mean"),
        ):
            axes.plot(x, 100 * (np.array(cost) / nominal - 1), ls="", label=label, **style)
        labels = [
            "Scenario approach",
            *(f"Joint, $N$ = {size:,.0f}" for size in sizes),
            f"No idle units, $N$ = {sizes[0]:.0f}",
            "One Gaussian factor",
        ]
        axes.set_xticks(places, labels, size=7, rotation=50, ha="right", rotation_mode="anchor")
        axes.set_title(name.replace("case", "").replace(",", " buses,") if "," in name else f"{name[4:]} buses", size=8)
        axes.set(xlim=(-0.5, len(groups) - 0.5), ylim=(0, None))
    figure.axes[0].set_ylabel("Cost above the deterministic\ndispatch's (%)")
    legend(figure, 3)
    return figure


if __name__ == "__main__":
    main("joint_opf", measure, draw, OPTIONS)
