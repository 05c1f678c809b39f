import numpy as np
import pytest
from ac_grids import make_grid, make_plan, plain_flow, ring, ring_plan, with_limits
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from admm_grid.transmission.grid import NoPlanError, Step
from admm_grid.transmission.recovery import recover


def assert_is_a_power_flow(grid, plan):
    voltage, generation = plain_flow(grid, plan, held=[])
    assert_allclose(plan.voltage, voltage, atol=1e-7)
    bus = grid.network.generators.bus
    assert_allclose(generation[0], (plan.p + 1j * plan.q)[bus == 0].sum(), atol=1e-6)


def test_within_all_limits_the_recovery_is_a_plain_power_flow():
    grid = ring()
    relaxed = ring_plan(grid, notes=["Kept."])
    plan = recover(grid, relaxed)
    assert_allclose(plan.voltage, plain_flow(grid, relaxed, held=[2])[0], atol=1e-9)
    assert_is_a_power_flow(grid, plan)
    assert plan.cost == pytest.approx(plan.p @ [10, 11, 12, 13, 14])
    assert plan.notes == ["Kept."]
    again = recover(grid, plan)
    assert_allclose([again.p, again.q], [plan.p, plan.q], atol=1e-9)


def test_angles_that_mean_nothing_are_not_the_start():
    grid = ring()
    plan = ring_plan(grid)
    twisted = ring_plan(grid, voltage=plan.voltage * np.exp(1j * np.array([0, 2, -2, 3, 1])))
    assert_allclose(recover(grid, twisted).voltage, recover(grid, plan).voltage, atol=1e-9)


@pytest.mark.parametrize(
    ("load", "margin", "v_limit", "q", "v", "notes"),
    [
        (0.29, 0.0, 0.1, 0.2, 0.9, 0),
        (0.19, 0.1, 0.2, 0.1, 0.9, 0),
        (0.19, 0.1, 0.05, 0.1425, 0.95, 0),
        (0.29, 0.1, 0.05, 0.2, 0.9, 1),
        (-0.31, 0.0, 0.2, -0.2, 1.1, 0),
        (-0.21, 0.1, 0.2, -0.1, 1.1, 0),
        (-0.21, 0.1, 0.05, -0.1575, 1.05, 0),
        (-0.31, 0.1, 0.05, -0.2, 1.1, 1),
    ],
)
def test_a_bus_keeps_its_reactive_limit_then_its_voltage_limit_then_its_margin(load, margin, v_limit, q, v, notes):
    # Behind x = 1 with no active flow, q − load = V·(V − 1).
    grid = make_grid([0, 1j * load], [(0, 1, 1j, 1)], [(0, -1, 1, -np.inf, np.inf), (1, 0, 0, -0.2, 0.2)])
    grid = with_limits(grid, v_min=1 - v_limit, v_max=1 + v_limit)
    plan = recover(grid, make_plan(grid, [0, 0], margins={"q": np.array([np.nan, margin])}))
    assert (plan.q[1], abs(plan.voltage[1])) == pytest.approx((q, v))
    assert plan.notes == ["The recovered AC solution passes the voltage limit at bus 2, by up to 0.05 pu."] * notes


def test_a_bus_takes_its_voltage_back_when_its_neighbour_lets_go():
    units = [(0, -1, 1, -9, 9), (1, 0, 0, -0.3, 0.3), (2, 0, 0, -0.1, 0.1)]
    grid = make_grid([0, 0, 0], [(0, 1, 0.1j, 1), (1, 2, 0.1j, 1)], units)
    plan = recover(grid, make_plan(grid, [0, 0, 0], np.array([1, 1, 1.08])))
    assert_allclose(np.abs(plan.voltage), [1, 1, (1 + np.sqrt(1.04)) / 2])


def test_the_slack_bus_keeps_its_reactive_limit_too():
    grid = make_grid([0.29j, 0], [(0, 1, 1j, 1)], [(0, -1, 1, -0.2, 0.2), (1, 0, 0, -9, 9)])
    assert_allclose(recover(grid, make_plan(grid, [0, 0])).voltage, [0.9, 1])


@pytest.mark.parametrize(
    ("load", "expected"),
    [(1.6, [0.9, 0.6, 0.1]), (0.4, [0.1, 0.2, 0.1]), (2.3, [0.9, 0.9, 0.5]), (3.0, [1, 1, 1])],
)
def test_a_slack_at_its_limit_hands_over_to_the_marginal_generator(load, expected):
    grid = make_grid([0, 0, load], [(0, 1, 0.1j, 1), (1, 2, 0.1j, 1)], [(b, 0, 1, -9, 9) for b in range(3)])
    plan = recover(grid, make_plan(grid, [0.5, 0.5, 0.1], margins={"p": np.full(3, 0.1)}))
    assert_allclose(plan.p, expected, atol=1e-7)
    assert np.angle(plan.voltage[0]) == pytest.approx(0)
    assert not plan.notes


def test_limits_that_cannot_be_kept_are_named():
    grid = with_limits(make_grid([0, 0.6], [(0, 1, 0.5j, 1)], [(0, 0, 0.5, 0, 0.1)]), rating=0.6, angle_max=0.3)
    assert [note.split("passes the ")[1] for note in recover(grid, make_plan(grid, [0.5])).notes] == [
        "rating of line 1–2, by up to 3.25 MVA.",
        "angle limit of line 1–2, by up to 1.25 degrees.",
        "active power limit at bus 1, by up to 10 MW.",
        "reactive power limit at bus 1, by up to 10 MVAr.",
    ]


def test_a_load_that_needs_more_reactive_power_than_there_is_has_no_plan():
    grid = make_grid([0, 1.5], [(0, 1, 0.5j, 1)], [(0, 0, 9, -9, 9), (1, 0, 0, -0.1, 0.1)])
    with pytest.raises(NoPlanError, match="no power flow") as caught:
        recover(grid, make_plan(grid, [1.5, 0], steps=[Step(1.0, 0.0)]))
    assert caught.value.steps == [Step(1.0, 0.0)]


@settings(max_examples=8)
@given(st.floats(0.01, 1), st.floats(0.95, 1.05), st.floats(0, 1))
def test_any_recovered_plan_is_a_power_flow_within_the_generators_limits(q_limit, v, output):
    grid = with_limits(ring(q_limit), p_max=[1, 0.4, 2, 1, 1])
    plan = recover(grid, make_plan(grid, [0.9, 0.3, output, 0.3, 0.3], np.array([1.02, 1, v, 1, 1])))
    limits = grid.operating
    assert_is_a_power_flow(grid, plan)
    assert_allclose(plan.p, np.clip(plan.p, limits.p_min, limits.p_max), atol=1e-6)
    assert_allclose(plan.q, np.clip(plan.q, limits.q_min, limits.q_max), atol=1e-6)
    if abs(sag := v - abs(plan.voltage[2])) > 1e-6:
        assert_allclose(plan.q[2:4], np.sign(sag) * limits.q_max[2:4], atol=1e-6)
