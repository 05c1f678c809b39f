"""Each objective, and the user's own functions, against SLSQP on a separate power flow, stored optima and OpenDSS."""

import json
from pathlib import Path

import numpy as np
import pytest
from dispatch.unbalanced import Judge, ieee13
from own_functions import FILES, LOW_V_MAX, VAR_FLOW, WEAR, best_of_the_examples
from replay import Replay

from admm_grid import InputError, compare, figure, load_result, load_study, save_result, simulate, solve, validate
from admm_grid.cli import main

CERTAIN = {"risk.method": "none"}


def test_the_examples_are_short():
    assert [len(code.splitlines()) < 15 for code in FILES.values()] == [True, True]


@pytest.mark.parametrize("method", ["admm", "central"])
def test_own_functions_reach_an_independent_optimum(method):
    result = solve(
        load_study(
            "case33bw-paper",
            CERTAIN | {"solver.method": method, "network.v_max": LOW_V_MAX},
            objectives=WEAR,
            limits=VAR_FLOW,
        )
    )
    best = best_of_the_examples(result)
    assert (result.status, result.objective, best.success) == ("converged", "wear (kW)", True)
    assert result.objective_value == pytest.approx(best.fun, rel=1e-4)
    assert [row.q_mvar for row in result.inverters] == pytest.approx(best.x, abs=5e-3)
    assert "own" in {row.limit for row in result.binding}


def test_an_own_limit_keeps_its_risk_level(tmp_path):
    keys = {"uncertainty.samples": 600}
    result = solve(load_study("case33bw-paper", keys, limits=VAR_FLOW))
    stored = load_result(save_result(result, tmp_path, plots=False), limits=VAR_FLOW)
    assert 0.03 < max(row.rate for row in validate(stored, 2000).limits if row.limit == "own") < 0.075
    assert "'var_flow' is not evaluated" in validate(load_result(tmp_path), 10).notes[0]


def test_an_own_objective_on_three_phases_is_the_built_in_one():
    def flat(area):
        return ((area.v_pu - 1) ** 2).sum()

    own = solve(load_study(ieee13(), CERTAIN, objectives={"flat": flat}))
    built_in = solve(load_study(ieee13(), CERTAIN | {"solver.objective": "voltage"}))
    voltages = Judge(own.study.settings.network.case, own.inverters).run([row.q_mvar for row in own.inverters])[0]
    assert own.objective_value == pytest.approx(sum((v - 1) ** 2 for v in voltages.values()), rel=1e-5)
    assert own.objective_value == pytest.approx(built_in.objective_value, rel=1e-3)
    assert abs(own.central.gap) < 1e-3


@pytest.mark.slow
def test_a_comparison_and_a_simulation_honour_own_functions():
    code = {"objectives": WEAR, "limits": VAR_FLOW}
    (row, _) = compare(load_study("case33bw-paper", CERTAIN, **code), ["admm"]).methods
    assert (row.status, abs(row.gap) < 1e-4) == ("converged", True)
    keys = {"simulation.start": "2021-04-01T18:00", "simulation.days": 0.1, "simulation.forecast": "perfect"}
    code["limits"] = {"little": lambda area: area.q_kvar - 400}
    day = simulate(load_study("case33bw-week", CERTAIN | keys | {"simulation.controllers": ["none", "admm"]}, **code))
    idle, planned = day.controllers
    assert ("own" in day.timeline[0].broken, planned.hours_outside_limits) == (True, 0)
    assert planned.mean_objective_value < idle.mean_objective_value
    assert "wear (kW)" in figure(day, "controllers").get_supxlabel()


def raises(area):
    return area.losses


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (raises, r"'mine', in the area that starts at bus \d+.*AttributeError.*line \d+|line \d+.*AttributeError"),
        (lambda area: np.log(area.v_pu - 1).sum() + area.losses_kw, "nan, but should give finite|same number"),
        (lambda area: area.v_pu, "add them up"),
        (lambda area: "low", "'mine'.*number"),
        (lambda area: None, "'mine'"),
        (lambda area: 1.0, "nothing to minimise"),
        (lambda area: np.abs(area.inverter_q_kvar).sum(), "kink"),
        (lambda area: area.losses_kw * np.random.default_rng().random(), "two answers"),
    ],
)
def test_a_function_that_is_not_allowed(function, message):
    with pytest.raises(InputError, match=message):
        solve(load_study("case33bw-paper", CERTAIN, objectives={"mine": function}))


def test_a_limit_that_no_plan_meets_is_named():
    result = solve(load_study("case33bw-paper", CERTAIN, limits={"tiny": lambda area: area.losses_kw - 1}))
    assert (result.status, "tiny[0] from bus" in result.message) == ("infeasible", True)


def test_a_study_file_never_runs_code(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("wear.py").write_text("raise SystemExit(9)")
    Path("study.toml").write_text(
        'network.case = "case33bw"\nsolver.objective = "wear.py:wear"\n'
        "inverter = [{bus = 18, rating_mva = 1, forecast_mw = 0}]"
    )
    assert main(["solve", "study.toml"]) == 2
    assert "a study never runs code" in capsys.readouterr().err


def test_a_sweep_over_objectives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("wear.py").write_text(FILES["wear.py"])
    vary = "solver.objective=losses,voltage,wear.py:wear"
    assert (
        main(["sweep", "case33bw-paper", "--vary", vary, "--set", "risk.method=none", "--out", "s", "--jobs", "1"]) == 0
    )
    table = next(Path("s").glob("*.csv")).read_text(encoding="utf-8")
    assert all(label in table for label in ("Losses (kW)", "wear (kW)"))


@pytest.mark.parametrize("name", ["case33bw-paper", "case69-sag", "case141-swell"])
def test_the_flattest_voltages(shared, name):
    best = json.loads((shared / "reference/voltage_optimum.json").read_text())[name]
    keys = CERTAIN | {"solver.objective": "voltage", "solver.model": "ac"}
    result = solve(load_study(shared / f"studies/{name}.toml", keys), compare=False)
    assert sum((row.ac_v_pu - 1) ** 2 for row in result.buses) == pytest.approx(best, rel=1e-3)
    assert result.objective_value == pytest.approx(best, rel=1e-3)


def test_import_draws_less_than_losses_does_in_opendss(shared, tmp_path):
    drawn = {}
    for objective in ("losses", "import"):
        keys = CERTAIN | {"solver.objective": objective}
        result = solve(load_study(shared / "field/ieee123-peak.toml", keys), compare=False)
        replay = Replay(shared / "cases/opendss/ieee123/IEEE123Master.dss", result, tmp_path / objective)
        drawn[objective] = -replay.dss.Circuit.TotalPower()[0]
        assert result.import_kw == pytest.approx(drawn[objective], rel=1e-5)
    assert drawn["import"] < drawn["losses"] - 1


def test_the_cost_is_the_import_at_its_price():
    imported = solve(load_study("case33bw-paper", {"solver.objective": "import"}))
    priced = solve(load_study("case33bw-paper", {"solver.objective": "cost", "solver.price_per_mwh": 80}))
    assert priced.objective_value == pytest.approx(0.08 * imported.import_kw)
    with pytest.raises(InputError, match="needs a price"):
        load_study("case33bw-paper", {"solver.objective": "cost"})


def test_at_a_negative_price_pv_is_curtailed():
    keys = CERTAIN | {"solver.objective": "cost", "solver.price_per_mwh": -10, "control.curtailment": "least"}
    result = solve(load_study("case33bw-paper", keys | {"network.v_min": 0.8}))
    assert [row.p_mw for row in result.inverters] == pytest.approx([0] * 7, abs=1e-5)
