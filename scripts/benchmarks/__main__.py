"""Run sections of the benchmark, and print a Markdown table."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import algorithms, days, dispatch, joint, learning, monte_carlo, rooftops, unbalanced
from benchmarks.measuring import Inputs, MissingInputError

SECTIONS = {
    "effort": dispatch.effort,
    "field": dispatch.field,
    "ieee8500": rooftops.ieee8500,
    "optimised": rooftops.optimised,
    "european-lv": rooftops.european_lv,
    "sample-optimum": rooftops.sample_optimum,
    "simbench": rooftops.simbench,
    "schedules": days.schedules,
    "past-errors": days.past_errors,
    "plant": days.plant,
    "environment": learning.environment,
    "accelerations": algorithms.accelerations,
    "rivals": algorithms.rivals,
    "examples": algorithms.examples,
    "ac": dispatch.ac_against_linear,
    "penalty": dispatch.fixed_penalty,
    "fast-path": dispatch.fast_path,
    "scale": dispatch.scale,
    "ranks": dispatch.ranks,
    "links": dispatch.links,
    "opf": dispatch.against_pandapower,
    "power-flow": monte_carlo.power_flow,
    "risk": monte_carlo.risk_methods,
    "validate": monte_carlo.validation,
    "unbalanced-flow": unbalanced.power_flow,
    "unbalanced-agents": unbalanced.agents,
    "unbalanced-margins": unbalanced.margins,
    "joint": joint.case118,
}

parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; default: all")
parser.add_argument(
    "--data", type=Path, default=Path("../shared"), help="a folder with studies/ and cases/; else named cases serve"
)
arguments = parser.parse_args()
if unknown := set(arguments.sections) - set(SECTIONS):
    parser.error(f"unknown section {unknown.pop()}; choose from {', '.join(SECTIONS)}")

if not (arguments.data / "studies").is_dir():
    print(f"{arguments.data / 'studies'} is absent, so the studies are seeded ones on MATPOWER's feeders.\n")
print("| Measure | Result |\n|---|---|")
for name in arguments.sections or SECTIONS:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            for measure, result in SECTIONS[name](Inputs(arguments.data.resolve(), Path(scratch))):
                print(f"| {measure} | {result} |", flush=True)
        except MissingInputError as error:
            print(f"| {name} | skipped: {error} is absent |")
