"""Hundreds of rooftops near full sun, judged by OpenDSS."""

import json
import time
from pathlib import Path

from rich.filesize import decimal

from admm_grid import load_result, load_study, solve, validate
from benchmarks.judge import Judge
from benchmarks.measuring import Inputs, Rows, command, master_file, solved

SIMBENCH = [*(f"1-MV-{kind}--2-sw" for kind in ("rural", "semiurb", "urban", "comm")), "1-MVLV-rural-1.108-2-sw"]
OPTIMISED = {"network.regulators": "optimised"}


def _timed(study: Path, folder: Path, *settings: str, ranks: int | None = None) -> tuple[float, float]:
    """The solve's seconds, and the command's peak memory."""
    result, megabytes = solved(study, folder, *settings, ranks=ranks)
    return result["solve_seconds"], megabytes


def _described(study: Path, folder: Path, megabytes: float, samples: int) -> tuple[str, Judge, float]:
    """With the seconds that OpenDSS took to check it."""
    result, started = load_result(folder), time.perf_counter()
    judge = Judge(master_file(study), result, samples)
    verdict, seconds = judge.plan, time.perf_counter() - started
    effort = f"{result.iterations} steps, {decimal(result.all_bytes)} sent, {megabytes:,.0f} MB"
    areas = f"largest area {result.largest_area_share:.1%}, {result.most_children} children, depth {result.depth}"
    energy = f"loses {result.expected_lost_kw:.1f} kW, {verdict.lost_kw:.1f} in OpenDSS"
    return f"{effort}; {areas}; rate {verdict.worst_rate:.1%}; {energy}", judge, seconds


def ieee8500(inputs: Inputs) -> Rows:
    (study,), (larger,) = (inputs.files(f"rooftops/ieee8500-{size}rooftops.toml") for size in ("", "all-"))
    seconds, megabytes = _timed(study, folder := inputs.scratch / "one")
    words, judge, checking = _described(study, folder, megabytes, 1000)
    yield study.stem, words
    ratios = f"{seconds / checking:.2f}× ({seconds:.1f} s); {seconds / judge.plan.seconds:.2f}×"
    yield "Its solve ÷ OpenDSS's check of 1,000 samples; ÷ that check's set-solve-read loop alone", ratios
    for name, settings, ranks in (("2 ranks", (), 2), ("the central method", ("solver.method=central",), None)):
        other, _ = _timed(study, inputs.scratch / name, *settings, ranks=ranks)
        pairs = zip(judge.result.inverters, load_result(inputs.scratch / name).inverters, strict=True)
        differs = 1000 * max(abs(one.q_mvar - two.q_mvar) for one, two in pairs)
        yield f"1 rank ÷ {name}", f"{seconds / other:.2f}×; set-points differ by {differs:.0e} kVAr"
    longer, megabytes = _timed(larger, folder := inputs.scratch / "all")
    yield larger.stem, f"{longer / seconds:.1f}× the time; {_described(larger, folder, megabytes, 1000)[0]}"


def optimised(inputs: Inputs) -> Rows:
    """Taps and capacitors that the plan sets, against those that follow their own controls."""
    (study,) = inputs.files("rooftops/ieee8500-rooftops.toml")
    own, chosen = (solved(study, inputs.scratch, f"network.regulators={how}")[0] for how in ("auto", "optimised"))
    energy = "; ".join(f"{key} {own[key]:.1f} → {chosen[key]:.1f}" for key in ("curtailed_kw", "expected_lost_kw"))
    yield f"{study.stem}, optimised ÷ own controls", f"{chosen['solve_seconds'] / own['solve_seconds']:.1f}×; {energy}"
    for path in inputs.files("field/ieee123-*.toml"):
        keys: dict[str, object] = {"risk.method": "none"}
        losses = (solve(load_study(path, keys | more), compare=False).ac_losses_kw for more in ({}, OPTIMISED))
        yield f"{path.stem}, no uncertainty", "own controls {:.2f} kW, optimised {:.2f} kW".format(*losses)


def european_lv(inputs: Inputs) -> Rows:
    (study,) = inputs.files("field/european-lv-noon.toml")
    _, megabytes = _timed(study, inputs.scratch)
    yield study.stem, _described(study, inputs.scratch, megabytes, 4000)[0]


def sample_optimum(inputs: Inputs) -> Rows:
    (reference,) = inputs.files("reference/sample_optimum.json")
    for name, best in json.loads(reference.read_text()).items():
        checked = validate(solve(load_study(inputs.data / f"rooftops/{name}.toml"), compare=False))
        lost = (checked.mean_losses_kw or 0.0) + (checked.mean_curtailed_kw or 0.0)
        above = f"{lost / best['lost_kw'] - 1:+.1%} from the optimum on samples"
        yield name, f"{lost:.1f} kW lost, {above}; rate {checked.worst_voltage_rate:.1%}"


def simbench(inputs: Inputs) -> Rows:
    """In the study case of low load and high PV, with the study that `init` writes."""
    for code in SIMBENCH:
        folder = inputs.scratch / code
        megabytes = command("init", f"simbench:{code}:lPV", "--out", folder)
        result, solving = solved(folder / "study.toml", folder / "run")
        effort = f"{result['agents']} agents, {result['iterations']} steps"
        yield f"SimBench {code}", f"{result['status']}: {effort}, {max(megabytes, solving):,.0f} MB"
