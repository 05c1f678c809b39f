"""The agents against their baselines."""

import logging
from collections.abc import Iterable
from statistics import median

from rich.filesize import decimal

from admm_grid import Result, Study, load_study, solve
from admm_grid.runs.generate import generate_study
from benchmarks.measuring import REPEATS, Inputs, Rows, fastest, solved

FIXED_PENALTIES, FIXED_PENALTY_LIMIT = (0.01, 0.1, 1.0, 10.0), 20_000
AC: dict[str, object] = {"solver.model": "ac"}
LINEAR: dict[str, object] = {"solver.model": "lindistflow"}


def _timed(*studies: Study, repeats: int = REPEATS) -> list[Result]:
    """Each study's fastest run. They take turns, so that a change in the machine's speed strikes them alike."""
    turns = [[solve(study, compare=False) for study in studies] for _ in range(repeats)]
    results = [min(runs, key=lambda result: result.solve_seconds) for runs in zip(*turns, strict=True)]
    for study, result in zip(studies, results, strict=True):
        if result.status != "converged":
            raise RuntimeError(f"{study.name}: {result.message}")
    return results


def _spread(values: Iterable[float]) -> str:
    values = sorted(values)
    return f"median {median(values):,.0f}, most {values[-1]:,.0f}"


def _effort(result: Result) -> str:
    size = decimal(result.message_bytes + result.pass_bytes)
    return f"{result.status}: {result.iterations} iterations, {result.exchanges:,} exchanges, {size}"


def effort(inputs: Inputs) -> Rows:
    for name in ("case33bw-paper", "case33bw-droop"):
        yield name, _effort(solve(load_study(name), compare=False))
    for model in ("ac", "lindistflow"):
        results = [solve(load_study(path, {"solver.model": model})) for path in inputs.studies()]
        gap = max(abs(result.central.gap) for result in results if result.central)
        counts = (
            f"{key}: {_spread(getattr(result, key) for result in results)}" for key in ("iterations", "exchanges")
        )
        yield f"{len(results)} studies, `{model}`", f"{'; '.join(counts)}; largest gap {gap:.0e}"
    for scenario in ("load", "generation"):
        study = load_study({"network": {"case": f"pandapower:mv_oberrhein:{scenario}"}})
        yield f"`mv_oberrhein`, {scenario}", _effort(solve(study, compare=False))


def field(inputs: Inputs) -> Rows:
    for path in inputs.files("field/*.toml"):
        yield path.stem, _effort(solve(load_study(path), compare=False))


def ac_against_linear(inputs: Inputs) -> Rows:
    for path in inputs.studies("case1197-*"):
        results = _timed(load_study(path, AC), load_study(path, LINEAR), repeats=3 * REPEATS)
        ac, linear = (result.solve_seconds for result in results)
        megabytes = solved(path, inputs.scratch, "solver.model=ac")[1]
        yield f"{path.stem}, AC ÷ linear", f"{ac / linear:.1f}× ({ac:.1f} s), {megabytes:.0f} MB"


def fixed_penalty(_: Inputs) -> Rows:
    linear = LINEAR | {"solver.max_iterations": FIXED_PENALTY_LIMIT}
    fixed = {rho: solve(load_study("case33bw-paper", linear | {"solver.penalty": rho})) for rho in FIXED_PENALTIES}
    paper = solve(load_study("case33bw-paper", linear)).exchanges
    rho, best = min(fixed.items(), key=lambda item: item[1].exchanges)
    yield (
        "Exchanges, case33bw-paper, linear, best fixed ρ ÷ auto",
        f"{best.exchanges / paper:.0f}× ({best.exchanges:,} at ρ = {rho:g}; {paper})",
    )


def fast_path(inputs: Inputs) -> Rows:
    (path,) = inputs.studies("case1197-sag")
    variants: list[dict[str, object]] = [{}, {"solver.fast_path": False}, {"solver.method": "central"}]
    results = _timed(*(load_study(path, AC | keys) for keys in variants))
    fast, plain, central = (result.solve_seconds for result in results)
    yield f"{path.stem}, plain ÷ fast; fast ÷ central", f"{plain / fast:.1f}×; {fast / central:.1f}×"


def scale(inputs: Inputs) -> Rows:
    figures = []
    for buses in (10_000, 100_000):
        result, megabytes = solved(
            generate_study(inputs.scratch / str(buses), buses, buses // 10), inputs.scratch / "run"
        )
        seconds, iterations = result["solve_seconds"], result["iterations"]
        figures.append((seconds / iterations, megabytes))
        yield (
            f"{buses:,} buses, {buses // 10:,} agents",
            f"{iterations} iterations, {seconds:.0f} s, {megabytes:,.0f} MB",
        )
    seconds, memory = (big / small for small, big in zip(*figures, strict=True))
    yield "The second ÷ the first", f"{seconds:.1f}× time per iteration, {memory:.1f}× memory"


def ranks(inputs: Inputs) -> Rows:
    study = generate_study(inputs.scratch / "study", 12_000, 3000)
    one, two = (
        min(solved(study, inputs.scratch / "run", ranks=n)[0]["solve_seconds"] for _ in range(2)) for n in (1, 2)
    )
    yield "12,000 buses, 3,000 agents, 1 rank ÷ 2 ranks", f"{one / two:.2f}×"


def links(inputs: Inputs) -> Rows:
    paths = [path for path in inputs.studies() if len(load_study(path).per_unit.feeder.name) <= 141]
    for mode in ("wait", "stale"):
        faults = AC | {"links.loss": 0.2, "links.max_delay": 3, "links.on_missing": mode}
        pairs = [(solve(load_study(path, AC)), solve(load_study(path, faults))) for path in paths]
        ratios = [bad.exchanges / clean.exchanges for clean, bad in pairs]
        gap = max(abs(bad.central.gap) for _, bad in pairs if bad.central)
        yield (
            f"20% loss, delays to 3, `{mode}` ÷ clean, {len(paths)} studies",
            f"exchanges: median {median(ratios):.1f}×, most {max(ratios):.1f}×; largest gap {gap:.0e}",
        )


def against_pandapower(_: Inputs) -> Rows:
    import pandapower
    from pandapower.networks import case33bw

    logging.getLogger("pandapower").setLevel(logging.ERROR)
    study, net = load_study("case33bw-paper", {"risk.method": "none"}), case33bw()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    net.ext_grid[["min_p_mw", "min_q_mvar"]], net.ext_grid[["max_p_mw", "max_q_mvar"]] = -100.0, 100.0
    (result,) = _timed(study)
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
        f"{theirs / result.solve_seconds:.1f}×; losses {losses}",
    )
