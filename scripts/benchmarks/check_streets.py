"""Solve streets with default settings, and print each whose plan OpenDSS finds fault with."""

import argparse
import sys
import traceback
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from admm_grid import Result, load_study, solve
from benchmarks.judge import SAMPLES, SLACK, Judge
from benchmarks.measuring import master_file
from benchmarks.streets import write_street

STREETS = 200
# For a promise of 5%: three standard errors of 2,000 samples more.
MOST_RATE = 0.065
# Shares of the energy lost: by which the plan's own figure may be off, and within which two plans cost the same.
MOST_ERROR, TIE = 0.1, 1e-3


@dataclass(frozen=True)
class Finding:
    name: str
    misses: dict[str, str] = field(default_factory=dict)
    """The details of each."""
    steps: int = 0
    rate: float = 0.0
    error: float = 0.0


def examine(study: Path, samples: int = SAMPLES) -> Finding:
    try:
        result = solve(load_study(study), compare=False)
        if result.status != "converged":
            return Finding(study.stem, {"not converged": f"{result.status}: {result.message}"}, result.iterations)
        judge = Judge(master_file(study), result, samples)
        return Finding(study.stem, dict(misses(judge)), result.iterations, judge.plan.worst_rate, _error(judge))
    except Exception:
        return Finding(study.stem, {"traceback": traceback.format_exc(limit=-3)})


def misses(judge: Judge) -> Iterator[tuple[str, str]]:
    result, plan, nothing = judge.result, judge.plan, judge.nothing
    if plan.worst_rate > MOST_RATE:
        yield "too risky", f"{plan.worst_rate:.1%}"
    if _error(judge) > MOST_ERROR:
        yield "energy misjudged", f"{_expected_kw(result):.3f} kW, but {plan.lost_kw:.3f} in OpenDSS"
    if nothing.worst_rate <= result.study.settings.risk.epsilon and plan.lost_kw > (1 + TIE) * nothing.lost_kw:
        yield "worse than nothing", f"{plan.lost_kw:.3f} kW against {nothing.lost_kw:.3f}"
    if plan.forecast_excess > SLACK or result.broken_after:
        yield "broken at the forecast", f"by {plan.forecast_excess:.1e} pu; it lists {len(result.broken_after)}"


def _expected_kw(result: Result) -> float:
    return result.expected_lost_kw or 0.0


def _error(judge: Judge) -> float:
    return abs(_expected_kw(judge.result) / judge.plan.lost_kw - 1)


def summary(findings: Sequence[Finding]) -> str:
    counts = Counter(miss for finding in findings for miss in finding.misses)
    sound = f"{sum(not finding.misses for finding in findings)} of {len(findings)} sound"
    steps, rate, error = (max(getattr(each, name) for each in findings) for name in ("steps", "rate", "error"))
    tally = ", ".join([sound, *(f"{count} {miss}" for miss, count in counts.most_common())])
    return f"{tally}; at worst {steps:,} steps, a rate of {rate:.1%}, and energy lost misjudged by {error:.1%}"


def main(words: Sequence[str] | None = None) -> bool:
    """Whether any street misses."""
    usage = "%(prog)s [options] [COUNT [FIRST SEED] | STUDY ...]"
    parser = argparse.ArgumentParser("scripts/check-streets", usage, __doc__)
    parser.add_argument("streets", nargs="*", help=f"default: {STREETS} seeded streets, from seed 0")
    parser.add_argument("--samples", type=int, default=SAMPLES, help="in OpenDSS; default: %(default)s")
    parser.add_argument("--jobs", type=int, help="processes; default: one for each core")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="write the seeded streets here")
    given = parser.parse_args(words)
    with TemporaryDirectory() as scratch, ProcessPoolExecutor(given.jobs) as pool:
        if len(given.streets) <= 2 and all(word.isdecimal() for word in given.streets):
            count, first = [*map(int, given.streets), *(STREETS, 0)[len(given.streets) :]]
            (folder := given.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
            studies = list(pool.map(partial(write_street, folder=folder.resolve()), range(first, first + count)))
        else:
            studies = [Path(word).resolve() for word in given.streets]
        if absent := [study for study in studies if not study.is_file()]:
            parser.error(f"{absent[0]} is not a file")
        if not studies or given.samples < 1:
            parser.error("give at least one street and one sample")
        findings = []
        for finding in pool.map(partial(examine, samples=given.samples), studies):
            findings.append(finding)
            for miss, details in finding.misses.items():
                print(f"{finding.name}: {miss}: {details}", flush=True)
    print(summary(findings))
    return any(finding.misses for finding in findings)


if __name__ == "__main__":
    sys.exit(main())
