"""What users get: the AC model with default settings, on the reference studies."""

import json

import pytest

from admm_grid import load_study, solve, validate

KINDS = ("loose", "sag", "swell")
SMALL = [
    "case33bw-paper",
    *(f"{case}-{kind}" for case in ("case33bw", "case69", "case85", "case141") for kind in KINDS),
]
LARGE = [
    pytest.param(f"{case}-{kind}", marks=pytest.mark.slow) for case in ("case533mt_hi", "case1197") for kind in KINDS
]
NOON = {"case33bw-noon": 3560, "case85-noon": 2115}


def solved(shared, name, keys=None):
    (path,) = shared.glob(f"*/{name}.toml")
    result = solve(load_study(path, {"solver.model": "ac"} | (keys or {})), compare=False)
    assert result.status == "converged", result.message
    return result


@pytest.mark.parametrize("name", [*SMALL, *LARGE, *NOON])
def test_the_ac_optimum(shared, name):
    result = solved(shared, name, {"risk.method": "none"})
    expected = json.loads((shared / "reference/ac_optimum.json").read_text())[name]
    assert result.ac_losses_kw + result.curtailed_kw == pytest.approx(expected, rel=1e-4)
    assert result.history[-1].round <= 10 or result.curtailed_kw


@pytest.mark.parametrize("sigma", [0.1, pytest.param(0.3, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", [*SMALL, *LARGE])
@pytest.mark.slow
def test_few_exchanges_and_the_promised_rate(shared, name, sigma):
    keys = {"solver.model": "ac", "uncertainty.pv_sigma": sigma}
    result = solve(load_study(shared / f"studies/{name}.toml", keys), compare=False)
    assert result.iterations <= (150 if sigma == 0.1 else 400)
    if sigma == 0.1:
        assert result.status == "converged"
        assert result.exchanges <= 1200
    if any(row.limit.startswith("v_") for row in result.binding):
        assert 0.04 <= validate(result).worst_voltage_rate <= 0.06


def test_the_bundled_studies_send_little():
    paper, droop = (solve(load_study(f"case33bw-{name}"), compare=False) for name in ("paper", "droop"))
    assert paper.exchanges <= 400
    assert paper.message_bytes + paper.pass_bytes <= 500_000
    assert droop.message_bytes + droop.pass_bytes <= 20_000_000
    assert 0.04 <= validate(droop, 20_000).worst_rate <= 0.06


@pytest.mark.parametrize("name", NOON)
@pytest.mark.slow
def test_noon(shared, name):
    result = solved(shared, name)
    assert result.iterations <= 400
    assert result.ac_losses_kw + result.curtailed_kw <= NOON[name]
    assert 0.04 <= validate(result).worst_voltage_rate <= 0.06


@pytest.mark.parametrize(
    "name", ["ieee37", *(pytest.param(n, marks=pytest.mark.slow) for n in ("epri-j1", "european-lv-noon"))]
)
def test_the_other_field_studies(shared, name):
    assert solved(shared, name).iterations <= 400


@pytest.mark.slow
def test_one_agent_for_each_bus_does_not_stall(shared):
    assert solved(shared, "ieee123-peak", {"solver.partition": "bus"}).iterations <= 400
