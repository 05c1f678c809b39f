"""Hassan et al., figures 5 and 6: total reactive power and losses by ADMM iteration, for several risk levels."""

from matplotlib.figure import Figure

from experiments.common import PAGE_INCHES, Row, column, legend, main, series, solved
from experiments.hassan import DETERMINISTIC, STUDY, as_in_the_paper

PANELS = {"total_q_mvar": "Total reactive\ninjection (MVAr)", "losses_kw": "Losses (kW)"}
SETTINGS = {
    "default": "Our defaults, 0.95–1.05 pu",
    "paper": "Paper's method, 0.95–1.05 pu",
    "paper, case's limits": "Paper's method, 0.9–1.1 pu",
}
# The paper gives no voltage limits. These are case33bw's own, where the study's are our choice.
CASE_LIMITS = {"network.v_min": 0.9, "network.v_max": 1.1}


def measure(quick: bool) -> list[Row]:
    """Each iterate, beside the central optima with the same margins and with none."""
    rows = []
    for setting in SETTINGS:
        is_ours = setting == "default"
        common: dict[str, object] = {"solver.model": "ac" if is_ours else "lindistflow"}
        common |= CASE_LIMITS if "limits" in setting else {}
        deterministic = solved(STUDY, DETERMINISTIC | common)
        for epsilon in (0.05, 0.2) if quick else (0.02, 0.05, 0.1, 0.2):
            keys = common | ({"risk.epsilon": epsilon} if is_ours else as_in_the_paper(epsilon))
            central = solved(STUDY, keys | {"solver.method": "central"})
            for step in solved(STUDY, keys).history:
                sources = {"": step, "central_": central, "deterministic_": deterministic}
                values = {prefix + name: getattr(source, name) for prefix, source in sources.items() for name in PANELS}
                rows.append({"setting": setting, "epsilon": epsilon, "iteration": step.iteration} | values)
    return rows


def draw(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(PAGE_INCHES, 3.7))
    for panels, (setting, title) in zip(
        figure.subplots(2, len(SETTINGS), sharex="col").T, SETTINGS.items(), strict=True
    ):
        own = [row for row in rows if row["setting"] == setting]
        for axes, (name, label) in zip(panels, PANELS.items(), strict=True):
            for number, epsilon in enumerate(dict.fromkeys(column(own, "epsilon"))):
                x, y, optimum = (column(own, key, epsilon=epsilon) for key in ("iteration", name, f"central_{name}"))
                axes.plot(x, y, label=f"ε = {epsilon:g}", **series(number, marker=""))
                axes.plot(x[-1], optimum[-1], "k+", ms=5, mew=0.6, zorder=5)
            axes.plot([], [], "k+", ms=5, mew=0.6, label="Central, same ε")
            axes.axhline(own[0][f"deterministic_{name}"], color="0.75", lw=2, zorder=0, label="Central, deterministic")
            axes.set_ylabel(label)
        panels[0].set_title(title, size=8)
        panels[1].set(xlabel="Iteration", xscale="linear" if setting == "default" else "log")
    figure.align_ylabels()
    legend(figure, 6)
    return figure


if __name__ == "__main__":
    main("convergence", measure, draw)
