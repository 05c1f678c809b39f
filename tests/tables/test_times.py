from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from admm_grid.errors import InputError
from admm_grid.tables.table import normalised, read_table
from admm_grid.tables.times import even_step, is_time_column, read_times


def known(name):
    return is_time_column(name) or name.endswith("_kw")


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("times") / "load.csv"

    def table(cells, header="timestamp"):
        path.write_text("\n".join([f"{header};a_kw", *(f"{cell};1" for cell in cells)]), "utf-8")
        return read_table(path, known)

    return table


def series(start, rows, minutes=60):
    return [datetime.fromisoformat(start) + timedelta(minutes=minutes * row) for row in range(rows)]


def step(table):
    return even_step(table, read_times(table))


def test_time_columns_are_told_from_others():
    names = ["Time Stamp", "Date/Time", "localminute", "Zeitstempel", "Time (UTC+1)", "Date (MM/DD/YYYY)", "DateTime"]
    assert all(is_time_column(normalised(name)) for name in [*names, "local_time", "Interval start", "Hour ending"])
    assert not any(map(is_time_column, ["", "bus", "time_pv_kw", "time_zone", "update", "start", "utc_offset"]))


@pytest.mark.parametrize(
    "cell",
    [
        *("2016-08-13T13:30", "2016-08-13 13:30:00", "2016-08-13T13:29:59.9999999Z", "2016-08-13 13:30:00-07"),
        *("2016-08-13T13:30+0530", "2016-08-13 13:30 UTC", "2016-08-13 13:30 PDT", "2016/8/13 13:30", "20160813T1330"),
        *("201608131330", "20160813:1330", "13.08.2016 13:30", "13.8.16, 13.30", "8/13/2016 1:30 PM", "13/8/16 13:30"),
        *("13-Aug-16 13:30", "Aug 13, 2016 1:30\u202fp.m.", "Saturday, 13th August 2016 13:30", "13AUG2016:13:30:00"),
        *("42595.5625", "42595,5625", "1471095000", "1471095000000"),
    ],
)
def test_spellings(table, cell):
    times = read_times(table([cell]))
    assert (times.clock.tolist(), times.clock.dtype) == ([datetime(2016, 8, 13, 13, 30)], "datetime64[s]")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("time", ["7/31/2016 11 PM", "8/1/2016 12:00 AM", "8/1/2016 1:00 AM"]),
        ("time", ["31.07.2016 23:00", "31.07.2016 24:00", "01.08.2016 01:00"]),
        ("time", ["7/31/16 23:00", "8/1/16", "8/1/16 1:00"]),
        ("time", ["42582.9583", "42583", "42583.0417"]),
        ("", ["2016-07-31 23:00", "2016-08-01 00:00", "2016-08-01 01:00"]),
        ("Uhrzeit;Datum", ["23:00;31.07.2016", "24:00;31.07.2016", "1:00;01.08.2016"]),
        ("date;hour", ["20160731;23", "20160731;24", "20160801;1"]),
        ("date;time", ["42582;0,958333", "42583;0", "42583;0,041667"]),
        ("date;time", [f"{moment.date()};{moment}" for moment in series("2016-07-31 23:00", 3)]),
        ("time_utc;local_time", [f"{t + timedelta(hours=7)};{t}" for t in series("2016-07-31 23:00", 3)]),
    ],
)
def test_three_hours_around_midnight(table, header, cells):
    times = read_times(table(cells, header))
    assert (times.clock.tolist(), times.elapsed.tolist()) == (series("2016-07-31 23:00", 3), [0, 3600, 7200])


def test_workbook_cells(tmp_path):
    moments, path = series("2016-07-31 23:00", 3), tmp_path / "load.xlsx"
    for rows in (
        [["Time"], *([moment - timedelta(seconds=0.7 * row)] for row, moment in enumerate(moments))],
        *(
            [["Date", "Time"], [date(2016, 7, 31), time(23)], [date(2016, 7, 31), end], [date(2016, 8, 1), time(1)]]
            for end in (timedelta(hours=24), datetime(1900, 1, 1))
        ),
    ):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        assert read_times(read_table(path, known)).clock.tolist() == moments


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%y", "%m/%d/%y", "%y-%m-%d", "%d.%m.%y"])
def test_only_one_reading_steps_evenly(table, form):
    moments = series("2016-08-01", 48)
    assert read_times(table(f"{moment:{form} %H:%M}" for moment in moments)).clock.tolist() == moments


def test_date_order_settles_what_the_table_does_not(table):
    one_day = table(["8/1/2016 0:00", "8/1/2016 1:00"])
    with pytest.raises(InputError, match=r"line 2: .*day or the month.*ISO.*date_order"):
        read_times(one_day)
    assert read_times(one_day, "day_first").clock[0] == np.datetime64("2016-01-08")
    assert read_times(one_day, "month_first").clock[0] == np.datetime64("2016-08-01")
    assert read_times(table(["01.08.2016"])).clock[0] == np.datetime64("2016-08-01")
    with pytest.raises(InputError, match=r"line 3: .*date_order is \"day_first\""):
        read_times(table(["8/1/2016", "8/13/2016"]), "day_first")


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Europe/Helsinki", "Australia/Sydney", "America/Sao_Paulo"])
@pytest.mark.parametrize("form", ["%F %R", "%F %R%z"])
def test_a_year_of_local_time_against_the_time_zone_database(table, zone, form):
    try:
        moments = [moment.replace(tzinfo=UTC).astimezone(ZoneInfo(zone)) for moment in series("2016-02-01", 7000)]
    except ZoneInfoNotFoundError:
        pytest.skip("this machine has no time zone database")
    cells = [f"{moment:{form}}" for moment in moments]
    times = read_times(table(cells))
    assert times.clock.tolist() == [moment.replace(tzinfo=None) for moment in moments]
    assert times.elapsed.tolist() == [3600 * row for row in range(7000)]
    assert read_times(table(cells[::-1])).order.tolist() == list(range(7000))[::-1]


AUTUMN = series("2016-10-30 01:00", 8, 15) + series("2016-10-30 02:00", 8, 15)
SPRING = series("2016-03-27 01:00", 4, 15) + series("2016-03-27 03:00", 4, 15)


@pytest.mark.parametrize("cells", [AUTUMN, AUTUMN[::-1], sorted(AUTUMN), SPRING, series("2016-03-27", 96, 15)])
def test_quarter_hours_on_changeover_days(table, cells):
    assert step(table(cells)) == 900


def test_scattered_rows_are_times_but_no_series(table):
    times = read_times(table(["2016-08-03 12:00", "2016-08-01 12:00", "2016-08-01 12:10"]))
    assert (times.elapsed.tolist(), times.order.tolist()) == ([172800, 0, 600], [1, 2, 0])


def hours(day, *hours):
    return [f"{day} {hour:02}:00" for hour in hours]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([], "no rows"),
        (hours("2016-08-01", 0), "at least two rows"),
        (hours("2016-08-01", 0, 1, 2, 1), "line 5: 2016-08-01 01:00 is a duplicate of the time on line 3"),
        (hours("2016-08-01", 0, 1, 4, 5), "line 4: gap: .* 3 h from .* line 3.* 1 h; .*missing 2 rows"),
        (hours("2016-08-01", 5, 4, 2, 1), "line 4: gap"),
        (hours("2016-08-01", 0, 1, 3, 2, 4), "line 5: .*out of order"),
        ([*hours("2016-08-01", 0, 1, 2), "2016-08-01 02:20"], "line 5: uneven step: .*20 min"),
        (hours("2016-03-27", 10, 11, 13, 14), "line 4: gap"),
        (hours("2016-03-20", 0, 1, 3, 4), "line 4: gap"),
        (hours("2016-10-29", 1, 2, 2, 3), "line 4: .*duplicate"),
        (hours("2016-10-30", 1, 2, 2, 2, 3), "line 4: .*duplicate"),
        (hours("2016-10-30", 1, 2, 2, 3, 3, 4), "line 6: .*duplicate"),
        (AUTUMN[:5] + AUTUMN[8:], "line 7: .*duplicate of the time on line 6"),
        (["2016-08-01 12:00Z", "2016-08-01 14:00+02:00"], "line 3: .*duplicate"),
        (["2016-08-01 12:00:00.1", "2016-08-01 12:00:00.2"], "line 3: .*to the second"),
        (["2016-08-01 12:00Z", "2016-08-01 14:00"], "line 3: .*UTC offset"),
        (["13/8/2016", "8/14/2016"], "line 3: .*month first, but line 2"),
        (["16-08-01", "16-08-02", "16-08-09"], "line 2: .*year could come first"),
        (["2016-02-28", "2016-02-30"], "line 3: .*does not exist"),
        *((["2016-08-01", f"2016-08-01 {cell}"], "line 3: .*no clock") for cell in ("24:01", "1:60", "13:00 PM")),
        (["2016-08-01", ""], "line 3: timestamp is blank"),
        (["2016-08-01", "Total"], "line 3: timestamp is 'Total'"),
        (["0:00", "1:00"], "line 2: .*no date"),
        *((cells, "line 2: .*not certain") for cells in (["36000", "39600"], ["900", "1800"])),
    ],
)
def test_errors_name_the_line_and_cause(table, cells, message):
    with pytest.raises(InputError, match=rf"load\.csv.*{message}"):
        step(table(cells))


def test_a_column_in_utc_has_no_clock_changes(table):
    with pytest.raises(InputError, match="line 6: gap"):
        step(table(SPRING, "time_utc"))


@pytest.mark.parametrize("header", ["note", ""])
def test_no_time_column(table, header):
    with pytest.raises(InputError, match=r"load\.csv: there is no time column; found .*a_kw"):
        read_times(table(["0"], header))


@pytest.mark.parametrize(("name", "seconds"), [("fontana_15homes_hourly", 3600), ("ausgrid_customer12_30min", 1800)])
def test_measured_years(shared, name, seconds):
    assert step(read_table(shared / "profiles" / f"{name}.csv", known)) == seconds


@given(
    st.lists(st.dates(date(1970, 1, 1), date(2068, 1, 1)), min_size=1, unique=True),
    st.times().map(lambda moment: moment.replace(microsecond=0)),
    st.sampled_from(["%FT%T", "%m/%d/%y %I:%M:%S %p", "%d %B %Y %T", "%a, %b %d, %Y %T", "%Y%m%d%H%M%S"]),
)
def test_any_time_survives_its_spelling(table, days, clock, form):
    moments = [datetime.combine(day, clock) for day in days]
    assert read_times(table(f"{moment:{form}}" for moment in moments), "month_first").clock.tolist() == moments


PIECES = st.sampled_from(["2016", "0000", "9999", "42583", "9" * 400, "1", "08", "24", "Aug", "PM", *"-/.:, TZ+٣İ"])
CELLS = st.one_of(
    st.lists(PIECES).map("".join),
    st.text(max_size=3),
    st.tuples(
        st.sampled_from(
            ["2016-10-30", "0000-01-01", "9999-12-31", "1/2/03", "00/00/00", "13.1.2016", "1471095000", ""]
        ),
        st.sampled_from(["", " 1:00", " 2:00", " 24:00", " 02:00:00.5", " 2 am", " 02:00-14:00"]),
    ).map("".join),
)


@settings(max_examples=200)
@given(
    st.lists(st.tuples(CELLS, CELLS).map(";".join), max_size=4),
    st.sampled_from(["time;note", "date;time", ";note", "time_utc;hour"]),
    st.sampled_from([None, "day_first", "month_first"]),
)
def test_any_cells_raise_only_input_errors(table, cells, header, date_order):
    with suppress(InputError):
        read = table(cells, header)
        times = read_times(read, date_order)
        assert (times.elapsed.min(), len(set(times.elapsed))) == (0, len(read))
        assert even_step(read, times) * (len(read) - 1) == times.elapsed.max()


@pytest.mark.parametrize("zone", ["Asia/Tehran", "Africa/Casablanca", "Australia/Lord_Howe", "Europe/Berlin"])
def test_a_year_in_a_named_zone(table, zone):
    utc = series("2016-02-01", 14_000, 30)
    local = [moment.replace(tzinfo=UTC).astimezone(ZoneInfo(zone)).replace(tzinfo=None) for moment in utc]
    for cells, header in ((local, "time"), (utc, "time_utc")):
        times = read_times(table(cells, header), timezone=zone)
        assert (times.clock.tolist(), times.elapsed.tolist()) == (local, [1800 * row for row in range(14_000)])


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [(AUTUMN[::-1], 900), (sorted(AUTUMN), 900), (AUTUMN[6:], 900), (series("2016-03-20", 14, 1440), 86_400)],
)
def test_changeovers_in_a_named_zone(table, cells, seconds):
    assert even_step(table(cells), read_times(table(cells), timezone="Europe/Berlin")) == seconds


def test_a_named_zone_leaves_no_guess(table):
    with pytest.raises(InputError, match="line 6: gap"):
        even_step(table(SPRING), read_times(table(SPRING), timezone="America/Chicago"))
    with pytest.raises(InputError, match=r"line 4: .*the clocks of Europe/Berlin skip"):
        read_times(table(series("2016-03-27", 5)), timezone="Europe/Berlin")
    with pytest.raises(InputError, match="gives a UTC offset"):
        read_times(table(SPRING, "Time (UTC+1)"), timezone="Europe/Berlin")
