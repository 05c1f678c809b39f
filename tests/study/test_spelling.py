"""Studies and their tables as people write them."""

import numpy as np
import pytest

from admm_grid import InputError, load_study, simulate
from admm_grid.risk.measured import read_measured
from admm_grid.risk.settings import UncertaintySettings

STUDY = """[network]
case = "case33bw"
inverters = "pv.csv"
v_min = 0.85
line_limits = false
bus_load_scale = { 18 = 1.5 }
[uncertainty]
samples = 1000
date_order = "day_first"
timezone = "America/New_York"
[risk]
method = "moment"
[solver]
partition = "bus"
penalty = 2.5
"""
TABLE = "bus,rating_kva,forecast_kw,priority,connection\n18,1000,500,reactive,wye\n"


def load(folder, study=STUDY, table=TABLE, overrides=None):
    (folder / "pv.csv").write_text(table, "utf-8")
    (folder / "study.toml").write_text(study, "utf-8")
    return load_study(folder / "study.toml", overrides)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"moment"', '"MOMENT"'),
        ('"bus"', '" Bus"'),
        ('"day_first"', '"Day first"'),
        ("America/New_York", "america/new york"),
        ("0.85", '"0.85"'),
        ("1.5", "'1.5\xa0'"),
        ("2.5", '"25e-1"'),
        ("false", '"FALSE"'),
        ("samples = 1000", 'samples = "1000"'),
        ("samples = 1000", "samples = 1e3"),
        (" = ", "\xa0=\u202f"),
        ("[risk]", "\u200b[risk]\xa0# it's\n\xa0"),
        ("reactive,wye", "Reactive,WYE"),
    ],
)
def test_other_spellings_give_the_same_study(tmp_path, old, new):
    expected = load(tmp_path).settings
    assert load(tmp_path, STUDY.replace(old, new), TABLE.replace(old, new)).settings == expected


def test_quoted_kilowatts_are_still_kilowatts(tmp_path):
    (unit,) = load(tmp_path, overrides={"inverter.rating_kva": "800", "inverter.droop_q": "0"}).settings.inverter
    assert (unit.rating_mva, unit.policy) == (0.8, "fixed")


def test_a_path_keeps_its_non_breaking_space(tmp_path):
    (tmp_path / "my\xa0pv.csv").write_text(TABLE.replace("18", "17"))
    assert load(tmp_path, STUDY.replace("pv.csv", "my\xa0pv.csv")).settings.inverter[0].bus == 17


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.85", '"0,85"', "line 4: network.v_min is '0,85', but should be a valid number"),
        ("0.85", '"nan"', "valid number"),
        ("0.85", '"1e999"', "finite"),
        ("samples = 1000", 'samples = "10.5"', "valid integer"),
        ("America/New_York", "Berlin", r"line 10: unknown timezone 'Berlin'; did you mean 'Europe/Berlin'\?$"),
        ("18,1000", "18,", "pv.csv, line 2: rating_kva is blank"),
        ("18,1000", "18,1e9", "line 2: inverter.rating_kva is 1000000000.0, .* equal to 100000000.$"),
        ("reactive", "both", "line 2: inverter.priority is 'both'"),
    ],
)
def test_faults_are_told_in_the_users_words(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, STUDY.replace(old, new), TABLE.replace(old, new))


def measured_file(folder, cells):
    stamps = np.datetime64("2024-06-01T00:00") + np.timedelta64(1, "h") * np.arange(72)
    rows = [cells.get(row, "{time},{row},1").format(time=time, row=row) for row, time in enumerate(stamps)]
    (folder / "m.csv").write_text("\n".join(["time,18_pv_kw,18_load_kw", *rows]))
    return folder / "m.csv"


def test_rows_with_a_missing_value_are_no_samples(tmp_path):
    path = measured_file(tmp_path, {3: "{time},,1", 30: "{time},30,NaN", 31: "{time},#N/A", 50: ",50,1"})
    measured = read_measured(path, UncertaintySettings(sampling="days"))
    kept = np.delete(np.arange(72), [3, 30, 31, 50])
    assert (1000 * measured.mw[0], measured.day.tolist()) == (pytest.approx(kept), (kept // 24).tolist())
    assert measured.notes == (
        "m.csv: the samples leave out 4 of 72 rows for a missing value (lines 5, 32, 33 and 52).",
    )


def test_a_time_series_needs_every_value(tmp_path):
    given = {"uncertainty.table": measured_file(tmp_path, {30: "{time},30,NaN"}), "risk.method": "none"}
    study = load(tmp_path, overrides=given)
    with pytest.raises(InputError, match=r"m\.csv, line 32: 18_load_kw is NaN; a time series"):
        simulate(study)


@pytest.mark.parametrize(
    ("cells", "message"),
    [(dict.fromkeys(range(8), "{time},,1"), "line 2: 18_pv_kw is blank, and 8 of the 72"), ({1: ",Inf,1"}, "finite")],
)
def test_many_gaps_and_other_faults_are_refused(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        read_measured(measured_file(tmp_path, cells), UncertaintySettings())
