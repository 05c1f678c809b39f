"""The agents against their baselines."""

import logging
import time
import tracemalloc
from statistics import median

from admm_grid import Result, Study, load_study, solve
from admm_grid.runs.generate import generate_study
from benchmarks.measuring import REPEATS, Inputs, Rows, fastest, solved

FIXED_PENALTIES, FIXED_PENALTY_LIMIT = (0.01, 0.1, 1.0, 10.0), 20_000


def _timed(study: Study) -> tuple[float, float, Result]:
    """The least `solve_seconds`, the least time per iteration of the loop alone, and the result."""
    totals, loops = [], []
    for _ in range(REPEATS):
        ticks: list[float] = []
        result = solve(study, compare=False, on_iteration=lambda _, ticks=ticks: ticks.append(time.perf_counter()))  # type: ignore[misc]
        if result.status != "converged":
            raise RuntimeError(f"{study.name}: {result.message}")
        totals.append(result.solve_seconds)
        loops.append((ticks[-1] - ticks[0]) / (len(ticks) - 1) if ticks else 0.0)
    return min(totals), min(loops), result


def iterations(inputs: Inputs) -> Rows:
    results = {path.stem: solve(load_study(path)) for path in inputs.studies()}
    counts = [result.iterations for result in results.values()]
    gap = max(abs(result.central.gap) for result in results.values() if result.central)
    yield f"Iterations, {len(counts)} studies", f"median {median(counts):g}, most {max(counts)}; largest gap {gap:.0e}"
    linear = {"solver.model": "lindistflow", "solver.max_iterations": FIXED_PENALTY_LIMIT}
    fixed = {rho: solve(load_study("case33bw-paper", linear | {"solver.penalty": rho})) for rho in FIXED_PENALTIES}
    paper = solve(load_study("case33bw-paper", linear)).iterations
    rho, best = min(fixed.items(), key=lambda item: item[1].iterations)
    yield (
        "Iterations, case33bw-paper, best fixed ρ ÷ auto",
        f"{best.iterations / paper:.0f}× ({best.iterations:,} at ρ = {rho:g}; {paper})",
    )


def fast_path(inputs: Inputs) -> Rows:
    for path in inputs.studies("case1197-*"):
        fast, plain, central = (
            _timed(load_study(path, keys)) for keys in ({}, {"solver.fast_path": False}, {"solver.method": "central"})
        )
        yield (
            f"{path.stem}, plain ÷ fast",
            f"{plain[0] / fast[0]:.1f}× `solve_seconds`, {plain[1] / fast[1]:.0f}× the loop",
        )
        yield f"{path.stem}, fast ÷ central", f"{fast[0] / central[0]:.1f}× ({fast[0]:.2f} s)"


def scale(inputs: Inputs) -> Rows:
    large = generate_study(inputs.scratch, 12_000, 3000), {"solver.model": "lindistflow", "network.v_min": 0.97}
    figures = []
    for study in (load_study(inputs.studies("case1197-sag")[0]), load_study(*large)):
        _, loop, result = _timed(study)
        tracemalloc.start()
        solve(study, compare=False)
        figures.append((loop, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    loop, memory = (big / small for small, big in zip(*figures, strict=True))
    yield "12,000 buses, 3,000 agents, v_min binding", f"{result.iterations} iterations, {result.solve_seconds:.1f} s"
    yield "The same ÷ case1197-sag", f"{loop:.1f}× time per iteration, {memory:.1f}× peak allocated memory"


def ranks(inputs: Inputs) -> Rows:
    (study,) = inputs.studies("case1197-sag")
    one, two = (
        min(
            solved(study, inputs.scratch, "solver.fast_path=false", ranks=n)[0]["solve_seconds"] for _ in range(REPEATS)
        )
        for n in (1, 2)
    )
    yield "case1197-sag, plain path, 1 rank ÷ 2 ranks", f"{one / two:.2f}×"


def links(inputs: Inputs) -> Rows:
    paths = [path for path in inputs.studies() if len(load_study(path).per_unit.feeder.name) <= 141]
    for mode in ("wait", "stale"):
        faults = {"links.loss": 0.2, "links.max_delay": 3, "links.on_missing": mode}
        pairs = [(solve(load_study(path)), solve(load_study(path, faults))) for path in paths]
        ratios = [bad.iterations / clean.iterations for clean, bad in pairs]
        gap = max(abs(bad.central.gap) for _, bad in pairs if bad.central)
        yield (
            f"20% loss, delays to 3, `{mode}` ÷ clean, {len(paths)} studies",
            f"iterations: median {median(ratios):.1f}×, most {max(ratios):.1f}×; largest gap {gap:.0e}",
        )


def against_pandapower(_: Inputs) -> Rows:
    import pandapower
    from pandapower.networks import case33bw

    logging.getLogger("pandapower").setLevel(logging.ERROR)
    study, net = load_study("case33bw-paper", {"risk.method": "none"}), case33bw()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    net.ext_grid[["min_p_mw", "min_q_mvar"]], net.ext_grid[["max_p_mw", "max_q_mvar"]] = -100.0, 100.0
    seconds, _loop, result = _timed(study)
    for row in result.inverters:
        limits = {
            "min_p_mw": row.p_mw,
            "max_p_mw": row.p_mw,
            "min_q_mvar": -row.capacity_mvar,
            "max_q_mvar": row.capacity_mvar,
        }
        pandapower.create_sgen(net, int(row.bus) - 1, row.p_mw, controllable=True, **limits)
    theirs, _none = fastest(lambda: pandapower.runopp(net, numba=False))
    losses = f"{result.ac_losses_kw:,.1f} against {1000 * net.res_line.pl_mw.sum():,.1f} kW"
    yield (
        "AC model, no uncertainty, 33 buses: pandapower's `runopp` ÷ the agents",
        f"{theirs / seconds:.1f}×; losses {losses}",
    )
