"""Controllers that act once in every step."""

import numpy as np
import pytest

from admm_grid import Controller, InputError, load_study, simulate, solve

ROOMY = {"network": {"case": "case33bw", "v_min": 0.95, "v_max": 1.05}}
ROOMY["inverter"] = [{"bus": bus, "rating_mva": 2.0, "forecast_mw": 0.3} for bus in (12, 18, 33)]


def constant(folder, source, steps, names, keys=None, **code):
    """A simulation of a study's own forecast, in steps of a second."""
    keys = {"risk.method": "none"} | (keys or {})
    first = load_study(source, keys, **code).settings.inverter[0]
    rows = "".join(f"2024-06-01 {hour}:00,{first.forecast_mw}\n" for hour in range(10, 16))
    (folder / "flat.csv").write_text(f"time,{first.bus}_pv_mw\n{rows}")
    keys |= {"uncertainty.table": folder / "flat.csv", "simulation.controllers": names}
    return simulate(load_study(source, keys | {"simulation.step_seconds": 1, "simulation.days": steps / 86400}, **code))


def assert_ends_at_the_optimum(folder, source, steps, keys=None):
    best = solve(load_study(source, {"risk.method": "none", "solver.method": "central", "solver.model": "ac"}))
    simulation = constant(folder, source, steps, ["feedback"], keys)
    for step in simulation.timeline[-10:]:
        assert step.losses_kw + step.curtailed_kw == pytest.approx(best.ac_losses_kw + best.curtailed_kw, rel=0.01)
        assert step.violation_pu < 5e-4
    return simulation


@pytest.mark.slow
@pytest.mark.parametrize("source", ["case33bw-paper", ROOMY], ids=["upper limit", "lower limit"])
def test_feedback_ends_at_the_ac_optimum(tmp_path, source):
    (row,) = assert_ends_at_the_optimum(tmp_path, source, 450).controllers
    assert row.messages == 450 * 2 * (len(load_study(source).area_tree.names) - 1)


def test_feedback_does_so_on_bad_links_too(tmp_path):
    (row,) = assert_ends_at_the_optimum(tmp_path, ROOMY, 300, {"links.loss": 0.2, "links.max_delay": 1}).controllers
    assert row.dropped_messages / row.messages == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize(
    ("name", "steps"),
    [("field/ieee37", 40), ("studies/case69-swell", 250), ("field/ieee123-noon", 50), ("field/case33bw-noon", 500)],
)
@pytest.mark.slow
def test_feedback_on_other_feeders(shared, tmp_path, name, steps):
    assert_ends_at_the_optimum(tmp_path, shared / f"{name}.toml", steps)


def test_incremental_volt_var_rests_where_the_policy_does(tmp_path):
    steps = constant(tmp_path, ROOMY, 40, ["volt_var", "incremental_volt_var"]).timeline
    assert steps[40].reactive_kvar == 0
    assert steps[-1].reactive_kvar == pytest.approx(steps[0].reactive_kvar, rel=1e-4)
    assert [step.time[-5:] for step in steps[:2]] == ["00:00", "00:01"]


def test_a_steep_curve_with_no_damping_is_seen_to_oscillate(tmp_path):
    def last_move(gain):
        keys = {"simulation.incremental_volt_var": {"gain": gain, "steepness": 4}}
        return constant(tmp_path, ROOMY, 60, ["incremental_volt_var"], keys).timeline[-1].reactive_travel_kvar

    assert last_move(1.0) > 500
    assert last_move(0.2) < 1


def recorder(log):
    class Counting(Controller):
        count = 0

        def measure(self, area):
            self.count += 1

        def send(self, area, neighbour):
            return self.count

        def act(self, area):
            if area.name == 18:
                log.append(int(area.heard.get(12, 0)))
            area.p_limit_mw[:] = 0.1
            return 0.0

    return Counting


def test_what_a_controller_hears_through_an_outage(tmp_path):
    heard, keys = [], {"links.down": [{"between": [12, 18], "start": 3, "end": 4}]}
    simulation = constant(tmp_path, ROOMY, 6, ["own"], keys, controllers={"own": recorder(heard)})
    assert heard == [1, 2, 2, 2, 5, 6]
    assert simulation.controllers[0].dropped_messages == 4
    assert [step.curtailed_kw for step in simulation.timeline[:2]] == pytest.approx([0, 600])


def test_late_messages_never_replace_newer_ones(tmp_path):
    heard = []
    constant(tmp_path, ROOMY, 40, ["own"], {"links.max_delay": 3}, controllers={"own": recorder(heard)})
    assert heard == sorted(heard)
    assert set(np.arange(1, 41) - heard) >= {0, 1, 2}
    assert max(np.arange(1, 41) - heard) <= 3


@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ({"act": lambda self, area: [1, 2, 3]}, r"has the shape \(3,\)"),
        ({"act": lambda self, area: np.nan}, "NaN"),
        ({"send": lambda self, area, to: "hello"}, "the message is 'hello'"),
        ({"start": lambda self, area: {}[1]}, "KeyError"),
        ({}, "needs a method `act`"),
    ],
)
def test_a_fault_names_the_agent_and_the_step(tmp_path, methods, cause):
    with pytest.raises(InputError, match=rf"^Mine, agent \d+, step 1: .*{cause}"):
        constant(tmp_path, ROOMY, 2, ["own"], controllers={"own": type("Mine", (Controller,), methods)})


def test_a_step_must_divide_the_tables():
    with pytest.raises(InputError, match="should divide the table's step, 5 seconds"):
        simulate(load_study("case33bw-clouds", {"simulation.step_seconds": 2}))
