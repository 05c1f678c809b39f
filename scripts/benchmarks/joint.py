"""The joint chance-constrained DC-OPF on PGLib's case118, against the scenario approach."""

from collections.abc import Mapping
from functools import partial

from admm_grid import Result, load_study, solve, validate
from benchmarks.measuring import Inputs, Rows, fastest


def case118(inputs: Inputs) -> Rows:
    # No package has the paper's version.
    papers = inputs.data / "cases/pglib/pglib_opf_case118_ieee_v18.08.m"
    case, version = (str(papers), "v18.08") if papers.is_file() else ("pglib:case118_ieee", "as packaged")
    tables = {"transmission": {"load_zeta": 0.01}, "risk": {"method": "joint", "confidence": 0.9999}}

    def timed(overrides: Mapping[str, object]) -> tuple[str, Result]:
        seconds, result = fastest(partial(solve, load_study({"network": {"case": case}, **tables}, overrides)), 2)
        chance = 1 - validate(result, 1_000_000).joint_rate
        return f"{seconds:.1f} s; cost {result.cost:,.0f}, joint probability {chance:.4f}", result

    name, (found, result) = f"case118 ({version}), ζ = 0.01", timed({})
    yield f"{name}, `joint`, N = 100, the whole solve", found
    tuned = {"transmission.joint.smoothing_mw": result.details["smoothing_mw"]}
    yield f"{name}, `joint`, N = 100, with its smoothing given", timed(tuned)[0]
    printed: dict[str, object] = {"transmission.joint.smoothing_mw": 7.0, "transmission.joint.drop_idle": False}
    printed["transmission.joint.method"] = "smoothed"
    yield f"{name}, `joint`, N = 100, the paper's method and smoothing (the paper: 46 s)", timed(printed)[0]
    yield f"{name}, `scenario`, 2,998 samples (the paper: 89 s)", timed({"risk.method": "scenario"})[0]
