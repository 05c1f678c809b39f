"""What each acceleration is worth, and the examples of the docs."""

import re
from pathlib import Path
from statistics import median
from typing import Any

from rich.filesize import decimal

from admm_grid import load_study, solve, validate
from benchmarks.dispatch import AC, LINEAR
from benchmarks.measuring import Inputs, Rows

EXAMPLES = Path(__file__).parents[2] / "docs/examples.md"
ACCELERATIONS = ("jumps", "adaptation", "relaxation", "scaling")
LARGEST_FEEDER = 141
NOISES = (1e-5, 1e-3, 1e-2)


def accelerations(inputs: Inputs) -> Rows:
    paths = [path for path in inputs.studies() if len(load_study(path).per_unit.feeder.name) <= LARGEST_FEEDER]
    variants: dict[str, dict[str, object]] = {"Accelerated ADMM": {}}
    variants |= {f"Without `{name}`": {f"solver.admm.{name}": False} for name in ACCELERATIONS}
    variants |= {f"`{name}`": {"solver.method": name} for name in ("scaled_admm", "textbook_admm")}
    for name, keys in variants.items():
        results = [solve(load_study(path, AC | keys), compare=False) for path in paths]
        converged = sum(result.status == "converged" for result in results)
        iterations, exchanges, own = (
            median(getattr(result, key) for result in results) for key in ("iterations", "exchanges", "algorithm_bytes")
        )
        medians = f"{iterations:,.0f} iterations, {exchanges:,.0f} exchanges, {decimal(int(own))} of its own"
        yield name, f"{converged} of {len(paths)} converge; medians: {medians}"


def examples(_: Inputs) -> Rows:
    written: dict[str, Any] = {}
    exec("".join(re.findall(r"^```python\n(.*?)^```", EXAMPLES.read_text(encoding="utf-8"), re.S | re.M)), written)
    algorithms = {name.lower(): written[name] for name in ("Quantised", "Triggered", "Nesterov", "Newton", "Private")}

    def run(keys: dict[str, object]) -> Any:
        hooks = {"liar": written["Liar"]} if "links.hook" in keys else {}
        return solve(load_study("case33bw-paper", keys, algorithms=algorithms, hooks=hooks), compare=False)

    for method in ("scaled_admm", "quantised", "triggered", "nesterov", "newton"):
        result = run({"solver.method": method})
        sent = f"{result.messages:,} messages in them, of {decimal(result.message_bytes)}"
        yield method, f"{result.status}: {result.iterations} iterations; {sent}; {result.exchanges:,} exchanges in all"
    trials: dict[str, dict[str, object]] = {
        f"private, noise {noise:g}": {
            "solver.method": "private",
            "solver.iterations": 600,
            "solver.parameters.noise": noise,
        }
        for noise in NOISES
    }
    trials["nobody lies"] = {"solver.iterations": 300}
    trials["liar"] = {"solver.iterations": 300, "links.hook": "liar", "links.hooked": [6]}
    for name, keys in trials.items():
        checked = validate(run(keys), 40_000)
        yield name, f"worst voltage rate {checked.worst_voltage_rate:.1%}; {checked.mean_losses_kw:,.0f} kW"


def rivals(inputs: Inputs) -> Rows:
    """With their default parameters."""
    small = [*inputs.studies("case33bw-*"), *inputs.studies("case69-*")]
    for method in ("atc", "app", "dual_ascent", "enapp"):
        keys: dict[str, object] = {"solver.method": method}
        linear = [solve(load_study(path, keys | LINEAR)) for path in small]
        bundled = [solve(load_study(name, keys)) for name in ("case33bw-paper", "ieee13-paper")]
        counts, gaps = [result.iterations for result in linear], [r.central.gap for r in linear + bundled if r.central]
        each = ", ".join(f"{result.study.name} {result.iterations:,} ({result.status})" for result in bundled)
        yield (
            method,
            f"{len(small)} studies {min(counts)} to {max(counts):,}; {each}; gaps {min(gaps):.0e} to {max(gaps):.0e}",
        )
