"""Halilbašić et al. (tables I and II, figures 3 to 5): the chance-constrained SOC-OPF beside the nonconvex one."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import admm_grid
from experiments.common import Row, column, find_case, legend, main, print_table, solved

CASE, RATING_SCALE, EPSILON = "case118_iit.m", 0.7, 0.05
WIND = [{"bus": bus, "forecast_mw": mw, "min_power_factor": 0.95} for bus, mw in ((5, 300.0), (64, 600.0))]
# The paper has no corrections, and leaves slack cones slack.
PAPER = {"correct": False, "close_cones": False}
# The model, the risk method and the [transmission.margins] table.
RUNS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "SOC relaxation": ("soc", "none", {}),
    "SOC-OPF": ("soc", "none", {"stage": "linearised"}),
    "SOC-OPF, recovered": ("soc", "none", {"stage": "recovered"}),
    "AC-OPF": ("ac", "none", {}),
    "CC-AC-OPF": ("ac", "gaussian", {"correct": False}),
    "CC-SOC-OPF, no β": ("soc", "gaussian", PAPER | {"beta": "none"}),
    "CC-SOC-OPF, β searched": ("soc", "gaussian", PAPER),
    "CC-SOC-OPF, cones closed": ("soc", "gaussian", {"correct": False}),
    "CC-AC-OPF, corrected": ("ac", "gaussian", {}),
    "CC-SOC-OPF, corrected": ("soc", "gaussian", {}),
}
# These are no AC operating points, so they have no violation rates.
UNRECOVERED = ("SOC relaxation", "SOC-OPF")
QUICK_RUNS = ("SOC relaxation", "AC-OPF", "CC-AC-OPF")
LIMITS = {"p": "Active power", "q": "Reactive power", "v": "Voltage", "line": "Line", "joint": "Joint"}
# As printed: section IV-A and table II, and table I in per cent.
PAPER_COSTS = {
    "SOC-OPF": {"cost": 37692.03},
    "SOC-OPF, recovered": {"cost": 37691.97},
    "AC-OPF": {"cost": 37692.03},
    "CC-AC-OPF": {"cost": 38318.35, "iterations": 4, "seconds": 4.42},
    "CC-SOC-OPF, β searched": {"cost": 38311.12, "iterations": 4, "seconds": 10.60},
}
PAPER_RATES = {
    "AC-OPF": {"p": 48.74, "v": 43.86, "line": 50.22, "joint": 100},
    "SOC-OPF, recovered": {"p": 48.74, "v": 56.89, "line": 50.12, "joint": 100},
    "CC-AC-OPF": {"p": 5.00, "v": 3.26, "line": 4.07, "joint": 14.85},
    "CC-SOC-OPF, no β": {"p": 4.96, "v": 1.30, "line": 7.72, "joint": 17.35},
    "CC-SOC-OPF, β searched": {"p": 4.96, "v": 0.25, "line": 5.00, "joint": 15.60},
}
BETAS = (0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98)
OPTIONS = {"--cases": {"type": Path, "required": True, "metavar": "DIR", "help": f"holds {CASE}, which no package has"}}


def measure(quick: bool, cases: Path) -> list[Row]:
    case = find_case(cases, CASE, "IIT's tables of the IEEE 118-bus system")
    samples = 500 if quick else 10_000
    rows = [_run(case, run, *RUNS[run], samples) for run in (QUICK_RUNS if quick else RUNS)]
    costs = {"cost": ("Cost (€/h)", ",.2f"), "iterations": ("Iterations", "d"), "seconds": ("Seconds", ".2f")}
    _print("Costs (section IV-A and table II), with the paper's in brackets", rows, costs, PAPER_COSTS)
    rates = {key: (title, ".2f") for key, title in LIMITS.items()}
    title = f"Worst violation rates in per cent of {samples:,} AC samples (table I), with the paper's in brackets"
    _print(title, [row for row in rows if "joint" in row], rates, PAPER_RATES)
    for row in rows:
        if chosen := [f"{'→'.join(key.split('_')[1:])} {row[key]:g}" for key in row if key.startswith("beta_")]:
            print(f"{row['run']}: β is {', '.join(chosen)} (the paper: 8→30 0.555)")
    return rows + [
        _run(case, "sweep", "soc", "gaussian", PAPER | {"beta": beta}, samples) | {"beta": beta}
        for beta in ([0.5] if quick else BETAS)
    ]


def _run(case: str, run: str, model: str, method: str, margins: dict[str, Any], samples: int) -> Row:
    result = solved(
        {
            "network": {"case": str(case), "v_min": 0.94, "v_max": 1.06},
            "transmission": {"model": model, "rating_scale": RATING_SCALE, "margins": margins},
            "wind": WIND,
            "risk": {"method": method, "epsilon": EPSILON},
        }
    )
    row: Row = {"run": run, "cost": result.cost, "iterations": result.iterations, "seconds": result.solve_seconds}
    if run not in UNRECOVERED:
        measured = admm_grid.validate(result, samples)
        row["joint"] = 100 * measured.joint_rate
        for limit in measured.limits:
            kind = limit.limit.split("_")[0]
            row[kind] = max(row.get(kind, 0.0), 100 * limit.rate)
    return row | result.details


def _print(title: str, rows: list[Row], columns: dict[str, tuple[str, str]], paper: dict[str, Any]) -> None:
    def cell(row: Row, key: str, form: str) -> str:
        printed = paper.get(row["run"], {})
        return f"{row[key]:{form}}" + (f" ({printed[key]:{form}})" if key in printed else "")

    cells = [
        {"Model": row["run"]} | {name: cell(row, key, form) for key, (name, form) in columns.items()} for row in rows
    ]
    print_table(title, cells)


def draw(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(3.5, 4.2))
    costs, lines, joint = figure.subplots(3, sharex=True, height_ratios=(3, 2, 2))
    beta = column(rows, "beta", run="sweep")
    costs.plot(beta, column(rows, "soc_cost", run="sweep"), "C1s--", ms=3, label="SOC model")
    for axes, key in ((costs, "cost"), (lines, "line"), (joint, "joint")):
        axes.plot(beta, column(rows, key, run="sweep"), "C0o-", ms=3, label="SOC, recovered in AC")
        axes.axhline(column(rows, key, run="CC-AC-OPF")[0], color="C2", ls="-.", label="AC model")
    lines.axhline(100 * EPSILON, color="k", ls=":", lw=0.8)
    lines.annotate(f"ε = {EPSILON:.0%}", (0.88, 100 * EPSILON), (0, -9), textcoords="offset points")
    costs.set(ylabel="Cost (€/h)")
    costs.yaxis.set_major_formatter("{x:,.0f}")
    lines.set(ylabel="Violation rate of\nthe worst line (%)", ylim=(0, None))
    joint.set(
        ylabel="Violation rate of\nany limit (%)",
        xlabel="β, the share of a line's ε for active power",
        xlim=(0, 1),
    )
    figure.align_ylabels()
    legend(figure, 3)
    return figure


if __name__ == "__main__":
    main("soc_opf", measure, draw, OPTIONS)
