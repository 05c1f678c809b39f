"""Unbalanced feeders: against OpenDSS, against another optimiser, and the agents against the central solve."""

import json

import numpy as np
import pytest
from dispatch.unbalanced import IEEE13, Judge, ieee13, ieee123
from launch import python
from scipy.optimize import minimize

from admm_grid import InputError, load_study, solve, validate

CENTRAL = {"solver.method": "central"}
objectives = pytest.mark.parametrize("objective", ["losses", "vuf"])


def solved(study, *overrides, **options):
    result = solve(load_study(study, {key: value for each in overrides for key, value in each.items()}), **options)
    assert result.status == "converged", result.message
    return result


def extended(tmp_path, lines):
    (tmp_path / "feeder.dss").write_text(f"{IEEE13.read_text()}\n{lines}\nCalcVoltageBases\n")
    return tmp_path / "feeder.dss"


def assert_opendss_agrees(case, result):
    voltages, vuf, losses_kw = Judge(case, result.inverters).run([row.q_mvar for row in result.inverters])
    assert {row.bus: row.ac_v_pu for row in result.buses} == pytest.approx(voltages, abs=1e-6)
    reported = {row.bus[:-2]: row.vuf_percent / 100 for row in result.buses if row.vuf_percent is not None}
    assert reported == pytest.approx(vuf, abs=1e-6)
    assert result.vuf_squared == pytest.approx(sum(value**2 for value in vuf.values()), rel=1e-4)
    assert result.ac_losses_kw == pytest.approx(losses_kw, rel=1e-5)
    for row in result.buses:
        assert row.v_min_pu is None or row.v_min_pu <= voltages[row.bus] <= row.v_max_pu


@objectives
def test_an_independent_solver_finds_nothing_better(objective):
    result = solved(ieee13(v_min=1.02), CENTRAL, {"solver.objective": objective, "risk.method": "quantile"})
    assert any(row.limit.startswith("v_") for row in result.binding)
    assert_opendss_agrees(IEEE13, result)
    judge, limited = Judge(IEEE13, result.inverters), [row for row in result.buses if row.v_min_pu]
    ours = result.vuf_squared if objective == "vuf" else result.ac_losses_kw

    def cost(q):
        _, vuf, losses_kw = judge.run(q)
        return (sum(value**2 for value in vuf.values()) if objective == "vuf" else losses_kw) / ours

    def room(q):
        v = judge.run(q)[0]
        return [
            100 * gap for r in limited for gap in (v[r.bus] - r.tightened_v_min_pu, r.tightened_v_max_pu - v[r.bus])
        ]

    bounds = [(row.q_min_mvar, row.q_max_mvar) for row in result.inverters]
    constraints, options = {"type": "ineq", "fun": room}, {"eps": 1e-5, "ftol": 1e-7, "maxiter": 200}
    best = minimize(
        cost, np.zeros(len(bounds)), method="SLSQP", bounds=bounds, constraints=constraints, options=options
    )
    assert min(room(best.x)) > -1e-4
    assert best.fun == pytest.approx(1, abs=1e-3)


@objectives
@pytest.mark.parametrize("feeder", ["ieee13", "ieee123"])
def test_the_agents_reach_the_central_optimum(request, feeder, objective):
    study = ieee13() if feeder == "ieee13" else ieee123(request.getfixturevalue("shared"))
    result = solved(study, {"solver.objective": objective})
    assert result.agents == len({row.bus.partition(".")[0] for row in result.inverters})
    assert result.iterations <= 2000
    assert abs(result.central.gap) < 1e-3
    assert_opendss_agrees(study["network"]["case"], result)


@pytest.mark.parametrize("partition", ["inverter", "bus"])
def test_a_loop_stays_within_one_area(tmp_path, partition):
    case = extended(tmp_path, "New Line.tie bus1=675 bus2=680 linecode=601 length=0.3 units=mi")
    result = solved(ieee13(case), {"solver.partition": partition})
    assert len({row.agent for row in result.buses if row.bus[:3] in ("671", "692", "675", "680")}) == 1
    assert abs(result.central.gap) < 1e-4
    assert_opendss_agrees(case, result)


def test_messages_pass_only_between_neighbours():
    sent = []
    result = solved(ieee13(), trace=sent.append, compare=False)
    agent = {row.bus: row.agent for row in result.buses}
    borders = {frozenset((row.agent, agent[row.parent])) for row in result.buses if row.parent}
    assert {frozenset((message.sender, message.receiver)) for message in sent} == {b for b in borders if len(b) == 2}


@pytest.mark.parametrize("capping", [True, False])
@pytest.mark.parametrize("method", ["quantile", "tuned"])
def test_both_loops_keep_epsilon_in_sample(method, capping):
    keys = {"risk.method": method, "control.capping": capping, "solver.objective": "vuf", "risk.inverter_epsilon": 0.15}
    rows = validate(solved(ieee13(), CENTRAL, keys), in_sample=True).limits
    worst = {kind: max(row.rate for row in rows if row.limit.startswith(kind)) for kind in ("v_", "q_", "rating")}
    assert 0.04 <= worst["v_"] <= 0.05
    assert 0.14 <= worst["q_"] <= 0.15
    assert worst["rating"] == (0 if capping else worst["q_"])


def test_the_droop_answers_its_own_phase():
    droop = {"inverter.droop_q": 0.5, "uncertainty.samples": 2000}
    plan = solved(ieee13(), droop)
    assert plan.inverters[2].reserve_mvar > 0
    assert validate(plan, 4000).worst_rate < 0.07
    # Bus 675 has a load on each phase and no children, so each flow is that phase's load less its capacitor.
    tracked = solved(ieee13(), droop, {"control.track": plan, "network.bus_load_scale": {"675": 1.1}})
    for before, after, load_mvar in zip(plan.inverters[2:5], tracked.inverters[2:5], (0.19, 0.06, 0.212), strict=True):
        assert after.q_mvar - before.q_mvar == pytest.approx(0.5 * 0.1 * load_mvar, abs=1.5e-3)


def test_a_local_policy_beside_dispatched_inverters():
    study = ieee13(v_min=0.95)
    study["inverter"][3]["policy"] = "volt_var"
    result = solved(study)
    v = next(row.ac_v_pu for row in result.buses if row.bus == "675.2")
    assert v > 1.02
    assert result.inverters[3].q_mvar == pytest.approx(-0.3 * 0.44 * (v - 1.02) / 0.06, abs=2e-4)


@pytest.mark.parametrize("method", ["admm", "central"])
def test_an_infeasible_study_names_the_limit(method):
    result = solve(load_study(ieee13(kva=20, v_min=1.0), {"solver.method": method, "risk.method": "none"}))
    assert result.status == "infeasible"
    assert "(v_min)" in result.message
    assert "611.3" in result.message


def test_the_files_pv_systems_become_the_inverters(tmp_path):
    lines = """New PVSystem.a bus1=611.3 phases=1 kv=2.4 kva=100 pmpp=60
        New PVSystem.b bus1=611.3 phases=1 kv=2.4 kva=50 pmpp=20
        New PVSystem.c bus1=680 kv=4.16 kva=300 pmpp=200"""
    result = solved({"network": {"case": extended(tmp_path, lines), "v_min": 0.9, "v_max": 1.1}}, CENTRAL)
    assert [row.bus for row in result.inverters] == ["611.3", "611.3", "680.1.2.3"]
    sizes = np.array([(row.rating_mva, row.p_mw) for row in result.inverters])
    assert sizes == pytest.approx(np.array([(0.1, 0.06), (0.05, 0.02), (0.3, 0.2)]))
    assert_opendss_agrees(IEEE13, result)


@pytest.mark.parametrize(
    ("given", "place"),
    [
        ({"bus": 675, "phase": "B"}, "675.2"),
        ({"bus": "675", "phase": 3}, "675.3"),
        ({"bus": 675, "phase": "1.0"}, "675.1"),
        ({"bus": "675.1.0"}, "675.1"),
        ({"bus": 675, "phase": "ca"}, "675.3.1"),
        ({"bus": 675}, "675.1.2.3"),
        ({"bus": "RG60", "phase": "a-b-c"}, "rg60.1.2.3"),
        ({"bus": 611}, "611.3"),
    ],
)
def test_spellings_of_a_connection(given, place):
    study = load_study(ieee13() | {"inverter": [given | {"rating_kva": 10, "forecast_kw": 5}]})
    assert study.settings.inverter[0].bus == place


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"inverter.bus": "611.1"}, "bus 611 has no phase 1; it has phase 3"),
        ({"inverter.bus": "999.1"}, "no bus 999"),
        ({"inverter.phase": "x"}, "'x' is not a phase"),
        ({"inverter.phase": 1}, "bus 611.3 and phase 1 disagree"),
        ({"inverter.bus": "675.1.1"}, "one phase, between two nodes, or to all three"),
        ({"solver.model": "lindistflow"}, 'needs solver.model = "ac"'),
        ({"network.case": "case33bw", "solver.objective": "vuf"}, "no VUF to minimise"),
    ],
)
def test_bad_input(overrides, message):
    with pytest.raises(InputError, match=message):
        load_study(ieee13(), overrides)


PROGRAM = """
import json, sys
from admm_grid import load_study, solve
from agents.world import current_world

results = [solve(load_study(*arguments), compare=False) for arguments in json.loads(sys.argv[1])]
if current_world().rank == 0:
    print(json.dumps([(r.status, r.iterations, [row.q_mvar for row in r.inverters]) for r in results]))
"""


@pytest.mark.parametrize(("feeder", "ranks"), [("ieee13", 3), pytest.param("ieee123", 2, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_mpi_gives_the_same_run(request, feeder, ranks):
    if feeder == "ieee13":
        two_agents = {"solver.partition": [632, 671], "solver.objective": "vuf", "inverter.droop_q": 0.2}
        runs = [(ieee13(), {}), (ieee13(), two_agents)]
    else:
        runs = [(ieee123(request.getfixturevalue("shared")), {"solver.objective": "vuf"})]
    arguments = "-c", PROGRAM, json.dumps(runs, default=str)
    jobs = [python(*arguments, ranks=count, env={"OPENBLAS_NUM_THREADS": "1"}) for count in (None, ranks)]
    assert [job.returncode for job in jobs] == [0, 0], [job.stderr for job in jobs]
    for alone, spread in zip(*(json.loads(job.stdout) for job in jobs), strict=True):
        assert spread[:2] == alone[:2] == ["converged", alone[1]]
        assert spread[2] == pytest.approx(alone[2], abs=1e-9, rel=0)
