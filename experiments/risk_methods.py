"""Every risk method on the paper's study: the risk that it promises, the risk measured in AC, and its losses."""

from matplotlib.figure import Figure

import admm_grid
from experiments.common import PAGE_INCHES, Row, legend, main
from experiments.hassan import PLAIN_STUDY

METHODS = ("none", "gaussian", "moment", "quantile", "tuned", "scenario", "joint")
RUNS = {method: {"risk.method": method} for method in METHODS} | {
    "gaussian, linear": {"risk.method": "gaussian", "solver.model": "lindistflow"}
}
NAMES = dict(
    zip(
        RUNS,
        (
            "Deterministic",
            "Gaussian",
            "Any distribution",
            "Quantile",
            "Tuned factor",
            "Scenario",
            "Joint",
            "Gaussian, linear model",
        ),
        strict=True,
    )
)
# These promise ε for all limits together; the others for each limit.
JOINT = ("scenario", "joint")
FAILURES = {"infeasible": "infeasible", "iteration_limit": "not converged"}


def measure(quick: bool) -> list[Row]:
    rows = []
    for run, overrides in RUNS.items():
        study = admm_grid.load_study(PLAIN_STUDY, overrides | ({"solver.method": "central"} if quick else {}))
        result = admm_grid.solve(study, compare=False)
        row: Row = {"method": run, "status": result.status}
        if run != "none":
            row["promised_joint_rate" if run in JOINT else "promised_worst_rate"] = study.settings.risk.epsilon
        if result.status == "converged":
            measured = admm_grid.validate(result, 5_000 if quick else 40_000)
            row |= {key: getattr(measured, key) for key in ("worst_rate", "joint_rate", "mean_losses_kw")}
        rows.append(row)
    return rows


def draw(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(PAGE_INCHES, 2.9))
    risk, losses = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
    for y, row in enumerate(rows):
        for shift, key, colour in ((-0.19, "worst_rate", "C0"), (0.19, "joint_rate", "C1")):
            if key in row and f"promised_{key}" in row:
                risk.plot(100 * row[f"promised_{key}"], y + shift, "k|", ms=8, mew=1)
            if key in row:
                percent = 100 * row[key]
                risk.barh(y + shift, percent, 0.36, color=colour)
                beyond = max(percent, 100 * row.get(f"promised_{key}", 0))
                risk.annotate(
                    f"{percent:.2f}", (beyond, y + shift), (3, 0), textcoords="offset points", va="center", size=6
                )
        if row["status"] == "converged":
            losses.bar_label(losses.barh(y, row["mean_losses_kw"], 0.5, color="0.6"), fmt="{:,.0f}", padding=2, size=6)
        else:
            for axes in (risk, losses):
                axes.annotate(FAILURES[row["status"]], (0, y), (2, 0), textcoords="offset points", va="center", size=6)
    risk.plot([], [], "C0s", label="The limit broken most often")
    risk.plot([], [], "C1s", label="At least one limit")
    risk.plot([], [], "k|", ms=8, mew=1, label="Promised")
    risk.set_yticks(range(len(rows)), [NAMES[row["method"]] for row in rows])
    risk.set(xlabel="Violation rate (%)", xmargin=0.22, ylim=(len(rows) - 0.5, -0.5))
    losses.set(xlabel="Mean losses (kW)", xmargin=0.3)
    legend(figure, 3)
    return figure


if __name__ == "__main__":
    main("risk_methods", measure, draw)
