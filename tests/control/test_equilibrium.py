"""The closed loop against Newton's method inside a root finder, and loops that have no rest."""

import numpy as np
import pytest
from control.closed_loop import equilibrium, outputs

from admm_grid import InputError, load_study, solve, validate


def study(buses, policy, overrides=None, policies=None, **columns):
    units = [{"bus": bus, "rating_mva": 0.8, "forecast_mw": 0.1, "policy": policy} | columns for bus in buses]
    tables = {"network": {"case": "case33bw", "v_min": 0.5}, "inverter": units, "risk": {"method": "none"}}
    return load_study(tables, overrides, policies=policies)


def assert_at_rest(study):
    result = solve(study, compare=False)
    assert result.status == "converged", result.message
    assert outputs(result) == pytest.approx(equilibrium(study, outputs(result)), abs=1e-4, rel=0)
    assert validate(result, 50).failed_samples == 0


@pytest.mark.parametrize("policy", ["power_factor", "voltage", "loss", "hybrid", "volt_var"])
def test_each_local_policy(policy):
    assert_at_rest(study([6, 18, 25, 33], policy))


@pytest.mark.parametrize("width", [0.02, 0.002, 0.0005])
@pytest.mark.parametrize(
    "buses", [[17, 18, 33], pytest.param(range(2, 34), marks=pytest.mark.slow)], ids=["three", "all"]
)
def test_steep_curves(buses, width):
    assert_at_rest(study(buses, "voltage", {"solver.method": "central"}, v_width_pu=width, v_ref_pu=0.98))


def test_a_custom_policy_works_in_the_users_units():
    own = solve(study([18, 30], "own", policies={"own": lambda seen: seen.load_mvar / 2}))
    assert [row.q_mvar for row in own.inverters] == pytest.approx([0.02, 0.3])
    with pytest.raises(InputError, match="shape"):
        solve(study([18], "own", policies={"own": lambda seen: [1, 2, 3]}))


def bang_bang(seen):
    return np.where(seen.v_pu < 0.93, 1, -1) * seen.capacity_mvar


@pytest.mark.parametrize("mode", ["planning", pytest.param("tracking", marks=pytest.mark.slow)])
def test_a_loop_that_cannot_settle_is_told_from_a_collapse(mode):
    restless = solve(study([18], "relay", {"control.mode": mode}, {"relay": bang_bang}))
    assert restless.status == "iteration_limit"
    assert "The control loop does not settle at bus 18" in restless.message
    collapsed = solve(study([18], "volt_var", {"control.mode": mode, "network.load_scale": 5, "network.v_min": 0}))
    assert collapsed.status != "converged"
    assert "The control loop does not settle" not in collapsed.message


def test_validation_counts_restless_samples_apart():
    policies = {"relay": lambda seen: np.where(seen.p_mw > 0.1001, bang_bang(seen), 0)}
    checked = validate(solve(study([18], "relay", policies=policies)), 200)
    assert 70 < checked.unsettled_samples == checked.failed_samples < 130
    assert checked.joint_rate == checked.worst_voltage_rate == checked.failed_samples / 200
