import csv
import re
import tomllib

import pytest
from dss_feeders import FAULTS, MASTERS, TRANSFORMERS, feeder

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
    assert limits.v_min == 0.95
    assert limits.v_max <= 1.06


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
    assert solve(study).losses_kw < 2.6


@pytest.mark.slow
@pytest.mark.parametrize("master", MASTERS)
def test_public_feeders_get_a_study_that_solves(shared, tmp_path, master):
    assert solve(first_study(shared / "cases/opendss" / master, tmp_path)[0], compare=False).status == "converged"
