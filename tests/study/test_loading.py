import json

import numpy as np
import pytest
from feeders import write_case

from admm_grid import InputError, Study, load_study, solve

STUDY = """[network]
case = "case33bw"
inverters = "pv.csv"

[risk]
epsilon = 0.05
"""
TABLE = "bus,rating_mva,forecast_mw\n18,1.0,0.5\n33,0.8,0.4\n"


def load(folder, study=STUDY, table=TABLE, overrides=None):
    (folder / "pv.csv").write_text(table)
    (folder / "study.toml").write_text(study)
    return load_study(folder / "study.toml", overrides)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("epsilon", "epsilom", r"study.toml, line 6: unknown key 'risk.epsilom'; did you mean 'epsilon'"),
        ("[risk]", "[risks]", r"line 5: unknown table 'risks'; did you mean 'risk'"),
        ("epsilon", "v_min", r"'v_min' belongs in \[network\]"),
        ("0.05", "5", r"line 6: risk.epsilon is 5, but should be less than or equal to 0.5"),
        ("0.05", "0", "greater than"),
        ("0.05", "nan", "finite"),
        ("0.05", "true", "number"),
        ("0.05", "0,05", r"study.toml: not valid TOML.*line 6"),
        ("epsilon = 0.05", 'method = "gauss"', "'gaussian'"),
        ('case = "case33bw"', "", "'network.case' is missing"),
        ('inverters = "pv.csv"', "", "no inverters"),
        ("pv.csv", "absent.csv", "absent.csv"),
        ("[risk]", "v_min = 1.1\nv_max = 1.0\n[risk]", "must be below v_max"),
        ("[risk]", "v_min = 1.2\n[risk]", "leave no range at buses 2, 3"),
        ("[risk]", "[solver]\npartition = [6, 99]\n[risk]", "line 6: there is no bus 99"),
        ("[risk]", "[solver]\npenalty = -1\n[risk]", "'auto' or greater than"),
        ("[risk]", "[[inverter]]\nbus = 2\n[risk]", "not both"),
    ],
)
def test_faults_in_the_study(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, STUDY.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("33,", "34,", "pv.csv, line 3: there is no bus 34"),
        ("0.4", "0.9", "line 3: the forecast at bus 33 .* above the rating"),
        ("0.4", "NaN", "line 3"),
        ("0.4", "", "line 3: forecast_mw .* is missing"),
        ("0.8", "-1", "line 3: inverter.rating_mva is -1"),
        ("forecast_mw", "forcast_mw", "did you mean 'forecast_mw'"),
        ("forecast_mw", "sun", "forecast_mw .* is missing"),
        ("rating_mva", "size", "no column rating_mva or rating_kva"),
    ],
)
def test_faults_in_the_inverter_table(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, table=TABLE.replace(old, new))


@pytest.mark.parametrize(
    ("lines", "sources", "message"),
    [
        ([(1, 2), (2, 3), (3, 4), (4, 2)], (1,), "a loop through buses 2, 3 and 4"),
        ([(1, 2), (3, 4)], (1,), "no source reaches buses 3 and 4"),
        ([(1, 2), (2, 3), (3, 4)], (1, 4), "between two sources.* buses 1, 2, 3 and 4"),
    ],
)
def test_loops_and_islands_are_named(tmp_path, lines, sources, message):
    case = write_case(tmp_path / "c.m", dict.fromkeys(range(1, 5), 0.1), [(*ends, 0.01) for ends in lines], sources)
    with pytest.raises(InputError, match=message):
        load_study(
            {"network": {"case": case}, "inverter": [{"bus": 2, "rating_mva": 1, "forecast_mw": 0}]},
            {"solver.model": "lindistflow"},
        )


def test_kilowatts_notes_and_code_give_the_same_inverters(tmp_path):
    expected = load(tmp_path).settings.inverter
    kilo = "Bus;Owner;Rating (kVA);Forecast (kW)\n18;farm;1000;500\n33,0;school;800;400\n"
    assert load(tmp_path, table=kilo).settings.inverter == expected
    rows = [
        {"bus": np.int64(18), "rating_kva": 1000, "forecast_mw": 0.5},
        {"bus": "33", "rating_mva": 0.8, "forecast_kw": 400},
    ]
    assert load_study({"network": {"case": "case33bw"}, "inverter": rows}).settings.inverter == expected


def test_overrides(tmp_path):
    study = load(tmp_path, overrides={"risk.epsilon": 0.1, "inverter.forecast_mw": 0.2})
    assert study.settings.risk.epsilon == 0.1
    assert [row.forecast_mw for row in study.settings.inverter] == [0.2, 0.2]
    with pytest.raises(InputError, match=r"override risk\.eps: unknown key"):
        load(tmp_path, overrides={"risk.eps": 0.1})


def test_a_stored_study_solves_to_the_same_answer(tmp_path):
    study = load(tmp_path)
    stored = json.loads(json.dumps(study.to_stored(), allow_nan=False))
    assert solve(Study.from_stored(*stored)).inverters == solve(study).inverters


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[links.down]]\nbetween = [3, 6]\nstrat = 2", "line 6: unknown key 'links.down.strat'; did you mean 'start'"),
        ("[[links.down]]\nbetween = [3]", "line 5: links.down.between is .3., but should have at least 2 entries"),
        ("[[links.silent]]\nagent = 3\n[[links.silent]]\nstart = 9", "line 6: 'links.silent.agent' is missing"),
        ("[links.silent]\nagent = 3", r"line 4: .* head each with \[\[links.silent\]\]"),
    ],
)
def test_faults_in_nested_tables_are_placed(tmp_path, text, message):
    head = "inverter = [{ bus = 3, rating_mva = 1, forecast_mw = 0.5 }]\n[network]\ncase = 'case33bw'\n"
    (tmp_path / "study.toml").write_text(head + text)
    with pytest.raises(InputError, match=message):
        load_study(tmp_path / "study.toml")
