"""The limits in force, dead cores, and inverters with no reactive room."""

import pytest
from dss_feeders import FAULTS, TRANSFORMERS, feeder
from feeders import write_case

from admm_grid import InputError, load_study, simulate, solve, validate
from admm_grid.cli import main
from admm_grid.cli.summary import print_summary
from admm_grid.network.dead_cores import dead_cores
from admm_grid.readers.cases import read_case
from admm_grid.study.limits_in_force import limits_in_force


@pytest.fixture
def case(tmp_path):
    lines = [(1, 2, 0.01 + 0.02j, 2), (2, 3, 0.01 + 0.02j, 2)]
    return write_case(tmp_path / "three.m", {1: 0, 2: 0.2 + 0.1j, 3: 0.2 + 0.1j}, lines)


@pytest.fixture
def study(case, tmp_path):
    rows = "".join(f"2024-06-01 12:{minute:02},100\n" for minute in (0, 15, 30, 45))
    (tmp_path / "day.csv").write_text(f"time,3_pv_kw\n{rows}")
    (tmp_path / "study.toml").write_text(
        'inverter = [{ bus = 3, rating_kva = 300, forecast_kw = 100 }]\n[network]\ncase = "three.m"\nv_max = 1.04\n'
        'exempt = [2]\nline_limits = false\n[risk]\nmethod = "none"\n'
    )
    return tmp_path / "study.toml"


def test_every_summary_has_the_limits(study, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for command in (
        ["solve", "study.toml", "--out", "run"],
        ["validate", "run", "--samples", "10"],
        ["simulate", "study.toml", "--set", "uncertainty.table=day.csv"],
        ["compare", "study.toml", "--method", "admm", "--jobs", "1", "--set", "solver.penalty=1"],
    ):
        assert main([*command, "--no-plots"]) == 0
        printed = " ".join(capsys.readouterr().out.split())
        assert "Limits 0.9 to 1.04 pu; line limits off (line_limits = false) exempt: bus 2" in printed


def test_so_does_a_notebook(study):
    result, day = solve(load_study(study)), {"uncertainty.table": str(study.parent / "day.csv")}
    for record in (result, validate(result, 10), simulate(load_study(study, day))):
        assert "0.9 to 1.04 pu; line limits off (line_limits = false)<br>exempt: bus 2" in record._repr_html_()
    with pytest.raises(InputError, match="every bus is a source or exempt"):
        simulate(load_study(study, day | {"network.exempt": [2, 3]}))


def test_widened_limits_are_counted(study):
    keys = {"network.v_min": 1.03, "network.unreachable": "relax", "network.line_limits": True}
    in_force = validate(solve(load_study(study, keys)), 10).limits_in_force
    assert in_force.startswith("1.03 to 1.04 pu; line limits on")
    assert in_force.endswith("no plan meets them all: 1 of these limits")


def test_dead_cores_are_exempt_in_any_study():
    unit = {"bus": "house.1", "rating_kva": 4, "forecast_kw": 2}
    result = solve(load_study({"network": {"case": str(FAULTS / "dead_cores.dss")}, "inverter": [unit]}))
    assert result.status == "converged"
    # 240 V on a base of 400/√3 V. Against a dead core, bar.1 would read 0.44 pu.
    limited = {row.bus: row.v_pu for row in result.buses if row.v_max_pu}
    assert limited == pytest.approx({"bar.1": 1.039, "house.1": 1.039}, abs=0.002)
    assert "No voltage limit applies at nodes bar.2, bar.3, house.2 and house.3" in " ".join(result.notes)
    assert "feed nothing" in limits_in_force(result.study)
    assert result.total_vuf_percent is None


SPUR = "New Line.spur bus1=high bus2=end LineCode=overhead length=1 units=km\n"


@pytest.mark.parametrize(
    ("body", "dead"),
    [
        *((body, []) for body in TRANSFORMERS.values()),
        (SPUR, []),
        (f"{SPUR}Open Line.spur 1 2", ["end.2"]),
        (f"{SPUR}Open Line.spur 1 2\nNew Load.end bus1=end.2 phases=1 kV=7.2 kW=1 model=2", []),
    ],
)
def test_a_core_is_dead_only_if_it_is_neither_fed_nor_feeds(tmp_path, body, dead):
    (tmp_path / "cores.dss").write_text(feeder(body))
    circuit = read_case(tmp_path / "cores.dss")
    assert [node for node, is_dead in zip(circuit.nodes, dead_cores(circuit), strict=True) if is_dead] == dead


@pytest.mark.parametrize(
    ("stuck", "cause", "remedy"),
    [
        ({"rating_kva": 100}, "The output fills the rating of the inverter at 3", {"rating_kva": 110}),
        ({"rating_kva": 100}, "a p_limit_kw makes room", {"p_limit_kw": 90}),
        ({"rating_kva": 100, "policy": "volt_var", "v_ref_pu": 1.04}, "fills the rating", {"rating_kva": 110}),
        ({"q_min_kvar": 0, "q_max_kvar": 0}, "Set q_min_kvar and q_max_kvar", {"q_max_kvar": 50}),
        ({"no_vars_below_kw": 150}, "A lower no_vars_below_kw", {"no_vars_below_kw": 50}),
        ({"min_power_factor": 1}, "Lower min_power_factor", {"min_power_factor": 0.9}),
        ({"bus": 1}, "a source holds the voltage", {"bus": 2}),
    ],
)
def test_an_inverter_with_no_room_is_named_with_a_remedy_that_works(case, capsys, stuck, cause, remedy):
    def solved(keys):
        unit = {"bus": 3, "rating_kva": 300, "forecast_kw": 100} | keys
        return solve(load_study({"network": {"case": case}, "inverter": [unit], "risk": {"method": "none"}}))

    before, after = solved(stuck), solved(stuck | remedy)
    assert before.total_q_mvar == pytest.approx(0, abs=1e-6)
    assert [cause in note for note in before.notes] == [True]
    assert (after.total_q_mvar > 0.01, after.notes) == (True, [])
    print_summary(before)
    assert "no reactive room in 1 inverter" in " ".join(capsys.readouterr().out.split())


def test_init_says_that_generators_rated_at_their_output_have_no_room(tmp_path, capsys):
    (tmp_path / "full.dss").write_text(feeder("New PVSystem.plant bus1=high kV=12.47 pmpp=100 kVA=100"))
    assert main(["init", str(tmp_path / "full.dss"), "--out", str(tmp_path)]) == 0
    assert "The output fills the rating of the inverter at high.1.2.3" in " ".join(capsys.readouterr().out.split())
