"""Hassan et al., figures 5 and 6: total reactive power and losses by ADMM iteration, for several risk levels."""

from matplotlib.figure import Figure

from experiments.common import Row, column, legend, main, solved
from experiments.hassan import DETERMINISTIC, STUDY

PANELS = {"total_q_mvar": "Total $q$ (MVAr)", "losses_kw": "Losses (kW)"}


def measure(quick: bool) -> list[Row]:
    """Each iterate, beside the central optima with the same margins and with none."""
    deterministic, rows = solved(STUDY, DETERMINISTIC), []
    for epsilon in (0.05, 0.2) if quick else (0.02, 0.05, 0.1, 0.2):
        central = solved(STUDY, {"risk.epsilon": epsilon, "solver.method": "central"})
        for step in solved(STUDY, {"risk.epsilon": epsilon}).history:
            sources = {"": step, "central_": central, "deterministic_": deterministic}
            values = {prefix + name: getattr(source, name) for prefix, source in sources.items() for name in PANELS}
            rows.append({"epsilon": epsilon, "iteration": step.iteration, "round": step.round} | values)
    return rows


def draw(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(3.5, 3.4))
    for axes, (name, label) in zip(figure.subplots(2, sharex=True), PANELS.items(), strict=True):
        for epsilon in dict.fromkeys(column(rows, "epsilon")):
            x, y, optimum = (column(rows, key, epsilon=epsilon) for key in ("iteration", name, f"central_{name}"))
            axes.plot(x, y, label=f"ε = {epsilon:g}")
            axes.plot(x[-1], optimum[-1], "k+", ms=5, mew=0.6)
        axes.plot([], [], "k+", ms=5, mew=0.6, label="Central, same ε")
        axes.axhline(rows[0][f"deterministic_{name}"], color="black", ls="--", lw=0.8, label="Central, deterministic")
        axes.set_ylabel(label)
    figure.axes[-1].set_xlabel("Iteration")
    figure.align_ylabels()
    legend(figure, 3)
    return figure


if __name__ == "__main__":
    main("convergence", measure, draw)
