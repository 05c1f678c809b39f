import csv
import re
import tomllib
from pathlib import Path

import pytest
from dss_feeders import FAULTS, MASTERS, TRANSFORMERS, feeder
from feeders import write_case

from admm_grid import load_study, solve
from admm_grid.cli import main

CASES = ["case4_dist", "case16ci", "case18", "case85", "case141", "case39"]


@pytest.mark.parametrize("case", ["case33bw", "ieee13", *CASES])
def test_the_first_study_solves(request, tmp_path, monkeypatch, case):
    if case in CASES:
        case = str(request.getfixturevalue("shared") / f"cases/matpower/{case}.m")
    monkeypatch.chdir(tmp_path)
    assert main(["init", case, "--out", "my study"]) == 0
    assert solve(load_study("my study/study.toml"), compare=False).status == "converged"


def test_the_commented_keys_are_the_defaults_and_nothing_is_replaced(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    text = (tmp_path / "study.toml").read_text()
    opened = re.sub(r"^# (\w+ = )", r"\1", text, flags=re.MULTILINE)
    assert opened != text
    assert load_study(tomllib.loads(opened)).settings == load_study("study.toml").settings
    assert main(["init", "ieee13"]) == 2
    assert "already holds study.toml" in capsys.readouterr().err
    assert (tmp_path / "study.toml").read_text() == text


def first_study(case, folder):
    assert main(["init", str(case), "--out", str(folder)]) == 0
    rows = list(csv.DictReader((folder / "inverters.csv").read_text().splitlines()))
    return load_study(folder / "study.toml"), {row["bus"]: row for row in rows}


def test_a_three_wire_feeder_gets_inverters_between_phases(tmp_path):
    (tmp_path / "wye.dss").write_text((FAULTS / "delta3.dss").read_text().replace("3 conn=delta", "3 model=2"))
    for case in (FAULTS / "delta3.dss", tmp_path / "wye.dss"):
        study, _ = first_study(case, tmp_path / case.stem)
        places = {unit.bus: unit.connection for unit in study.settings.inverter}
        assert places == {"b.1.2": "wye", "b.2.3": "wye", "b.3.1": "wye", "c.1.2.3": "delta"}
    assert solve(load_study(tmp_path / "delta3/study.toml"), compare=False).status == "converged"


@pytest.mark.parametrize("name", ["opendelta", "high_leg"])
def test_limits_come_from_the_voltages_that_customers_see(tmp_path, name):
    limits = first_study(FAULTS / f"{name}.dss", tmp_path)[0].settings.network
    assert (limits.v_min, limits.v_max, limits.exempt) == (0.95, 1.05, [])


def test_sizes_fit_their_buses(tmp_path):
    body = TRANSFORMERS["centre tap"] + (
        "New Line.head bus1=source bus2=head switch=yes\nNew Load.other_feeders bus1=head kV=12.47 kW=20000\n"
        "New Reactor.weak bus1=high bus2=weak R=0 X=155.5\nNew Load.weak bus1=weak kV=12.47 kW=200 PF=1"
    )
    (tmp_path / "lumped.dss").write_text(feeder(body))
    _, rows = first_study(tmp_path / "lumped.dss", tmp_path)
    assert float(rows["head"]["rating_kva"]) < 1000
    assert float(rows["low"]["rating_kva"]) <= 28
    # 2% of 12.47² kV² / 155.5 Ω.
    assert float(rows["weak"]["rating_kva"]) == pytest.approx(20, rel=0.05)


def test_a_feeders_own_pv_is_taken_and_given_room(tmp_path):
    study, rows = first_study(FAULTS / "ownpv.dss", tmp_path)
    assert [row["device"] for row in rows.values()] == ["pvsystem.pv"]
    assert (study.settings.risk.inverter_epsilon, study.settings.control.curtailment) == (0.5, "least")
    result = solve(study)
    assert result.inverters[0].q_max_mvar > 0.2
    assert result.expected_lost_kw < result.initial_expected_lost_kw


@pytest.mark.slow
@pytest.mark.parametrize("master", MASTERS)
def test_public_feeders_get_a_study_that_solves(shared, tmp_path, master):
    assert solve(first_study(shared / "cases/opendss" / master, tmp_path)[0], compare=False).status == "converged"


def started(case, folder, capsys):
    """The study, and with single spaces what `init` printed and the comments that it wrote."""
    study, _ = first_study(case, folder / "first")
    comments = re.findall("^# (.*)", (folder / "first/study.toml").read_text(), flags=re.MULTILINE)
    return study, " ".join(capsys.readouterr().out.split()), " ".join(comments)


def star(folder, weak, rating=0):
    """Thirty short lines from the source, and long ones that drop about 0.07 pu at their loads."""
    lines = [(1, bus, 0.001 + 0.001j, 0) for bus in range(2, 32)]
    lines += [(1, bus, 1.3 + 0.1j, rating) for bus in range(32, 32 + weak)]
    loads = {1: 0} | {bus: 0.1 if bus < 32 else 0.05 for _, bus, *_ in lines}
    return write_case(folder / "star.m", loads, lines)


def test_the_pvs_own_overvoltage_is_met_by_curtailing(tmp_path, capsys):
    study, printed, comments = started(FAULTS / "hidden_overvoltage.dss", tmp_path, capsys)
    limits, result = study.settings.network, solve(study, compare=False)
    assert (limits.v_min, limits.v_max, limits.exempt, limits.unreachable) == (0.95, 1.05, [], "fail")
    assert "0.95 to 1.05 pu; line limits on" in printed
    assert max(row.initial_v_pu for row in result.buses) == pytest.approx(1.13, abs=0.005)
    assert max(row.ac_v_pu for row in result.buses) <= 1.05
    assert result.curtailed_kw > 20
    assert study.settings.uncertainty.pv_correlation == 0.8
    assert "One cloud covers a whole feeder" in comments


def test_a_feeder_of_one_bus_is_refused(tmp_path, capsys):
    assert main(["init", str(FAULTS / "one_bus.dss"), "--out", str(tmp_path)]) == 2
    assert "one_bus.dss: every bus has a source" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_dead_cores_widen_nothing(tmp_path, capsys):
    study, printed, _ = started(FAULTS / "dead_cores.dss", tmp_path, capsys)
    limits = study.settings.network
    assert (limits.v_min, limits.v_max, limits.exempt, limits.unreachable) == (0.95, 1.05, [], "fail")
    assert "feed nothing: nodes bar.2, bar.3, house.2 and house.3" in printed
    assert solve(study).status == "converged"


def test_a_few_unreachable_places_are_exempt(tmp_path, capsys):
    study, *said = started(star(tmp_path, weak=1), tmp_path, capsys)
    assert (study.settings.network.v_min, study.settings.network.exempt) == (0.95, [32])
    # v = (1 + √(1 − 4rp))/2 = 0.930, less a little for the reactance.
    assert all("no plan meets v_min = 0.95 at bus 32 (at best 0.930" in text for text in said)
    assert all("Without the key it is the case's 1.1 pu" in text for text in said)


def test_many_widen_their_side_alone(tmp_path, capsys):
    study, *said = started(star(tmp_path, weak=5), tmp_path, capsys)
    limits = study.settings.network
    assert (limits.v_min, limits.v_max, limits.exempt) == (0.925, 1.05, [])
    assert all("v_min is widened to 0.925 pu" in text for text in said)


def test_one_overloaded_line_leaves_the_other_ratings_on(tmp_path, capsys):
    study, *said = started(star(tmp_path, weak=1, rating=0.04), tmp_path, capsys)
    assert (study.settings.network.line_limits, study.settings.network.unreachable) == (True, "relax")
    assert all("no plan keeps the rating of the line into bus 32" in text for text in said)
    assert [(row.limit, row.bus) for row in solve(study).widened] == [("v_min", 32), ("line", 32)]


def test_a_cases_stricter_limit_is_kept(tmp_path, capsys):
    case = Path(star(tmp_path, weak=0))
    case.write_text(case.read_text().replace("1.1 0.9", "1.03 0.9"))
    study, *said = started(case, tmp_path, capsys)
    assert set(study.per_unit.feeder.v_max) == {1.03}
    assert all("v_max is the case's own" in text for text in said)


def test_an_exemption_does_not_hide_the_pv(tmp_path, capsys):
    """A transformer lifts one house to 1.07 pu. With no limit there, its PV would lift it beyond 1.1."""
    stubs = "".join(f"New Line.s{n} bus1=high bus2=s{n} LineCode=overhead length=0.1 units=km\n" for n in range(8))
    house = (
        "New Transformer.t phases=1 buses=[high.2 house.1] kVs=[7.2 0.29] kVAs=[50 50] %Rs=[4 4] XHL=0.5\n"
        "New PVSystem.roof bus1=house.1 phases=1 kV=0.277 pmpp=40 kVA=40 vmaxpu=1.3"
    )
    (tmp_path / "high.dss").write_text(feeder(stubs + house))
    study, printed, _ = started(tmp_path / "high.dss", tmp_path, capsys)
    house = solve(study, compare=False).buses
    assert max(row.initial_v_pu for row in house) > 1.12
    assert max(row.v_pu for row in house) < 1.08
    assert "no plan meets v_max = 1.05 at node house.1" in printed


@pytest.mark.parametrize(("amperes", "is_on"), [(60, True), (20, False)])
def test_opendss_ratings_are_on_unless_the_load_passes_them(tmp_path, capsys, amperes, is_on):
    """The load draws 44 A."""
    (tmp_path / "rated.dss").write_text(feeder(f"Edit Line.trunk NormAmps={amperes}"))
    study, *said = started(tmp_path / "rated.dss", tmp_path, capsys)
    assert study.settings.network.current_limits == is_on
    assert all(("passes the rating of conductor line.trunk.1" in text) != is_on for text in said)


def test_a_rating_that_only_the_pv_passes_keeps_line_limits_on(tmp_path, capsys):
    """The source is stiff, so that the plant can do nothing for the trunk."""
    plant = (
        "Edit Vsource.source MVAsc3=1e7 MVAsc1=1e7\n"
        "Edit Line.trunk NormAmps=30\nNew Line.spur bus1=source bus2=plant LineCode=overhead units=km NormAmps=20\n"
        "New PVSystem.plant bus1=plant kV=12.47 pmpp=600 kVA=800"
    )
    (tmp_path / "rated.dss").write_text(feeder(plant))
    result = solve(started(tmp_path / "rated.dss", tmp_path, capsys)[0], compare=False)
    assert (result.study.settings.network.current_limits, result.widened[0].bus) == (True, "line.trunk.1")
    # The spur carries 440 kW of the 600.
    assert result.inverters[0].p_mw == pytest.approx(3**0.5 * 12.47 * 1.02 * 0.020, rel=0.02)


def test_a_voltage_limit_gives_way_before_a_rating(tmp_path, capsys):
    """The source is at 1.06 pu. Absorbing all the reactive power there is would overload the line."""
    case = write_case(tmp_path / "high.m", {1: 0, 2: 0.2}, [(1, 2, 0.001 + 0.03j, 0.205)], source_voltage=1.06)
    study, printed, _ = started(case, tmp_path, capsys)
    limits = study.settings.network
    assert (limits.v_max, limits.line_limits, limits.unreachable) == (1.06, True, "fail")
    assert "v_max is widened to 1.06 pu" in printed


def test_a_load_behind_an_open_phase_moves_no_limit(tmp_path, capsys):
    body = (
        "New Line.spur bus1=high bus2=end LineCode=overhead units=km\nOpen Line.spur 1 2\n"
        "New Load.end bus1=end.2 phases=1 kV=7.2 kW=1 model=2\nNew PVSystem.p bus1=high kV=12.47 pmpp=100 kVA=150"
    )
    (tmp_path / "open.dss").write_text(feeder(body))
    limits = started(tmp_path / "open.dss", tmp_path, capsys)[0].settings.network
    assert (limits.v_min, limits.exempt) == (0.95, ["end.2"])


def test_a_large_feeder_is_screened_by_power_flows(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("admm_grid.runs.first_limits.LARGE", 2)
    study, *said = started(star(tmp_path, weak=1), tmp_path, capsys)
    assert (study.settings.network.v_min, study.settings.network.exempt) == (0.95, [32])
    assert all("it was not tried whether control can meet it" in text for text in said)
    assert started(FAULTS / "hidden_overvoltage.dss", tmp_path / "pv", capsys)[0].settings.network.v_max == 1.05


def test_a_trial_that_does_not_solve_is_no_reason_to_widen(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("admm_grid.dispatch.loops.sqp.MOST_STEPS", 1)
    assert main(["init", "--out", str(tmp_path)]) == 4
    assert "A trial of this study did not solve" in " ".join(capsys.readouterr().out.split())
    assert "# A trial of this study did not solve" in (tmp_path / "study.toml").read_text()
    assert load_study(tmp_path / "study.toml").settings.network.v_min == 0.95
