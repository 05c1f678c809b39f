import re
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.worksheet.formula import ArrayFormula

from admm_grid.errors import InputError
from admm_grid.tables.table import read_table


def known(column):
    return column == "bus" or column.endswith(("_mva", "_kw"))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "pv.csv"

    def read(text):
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return read_table(path, known)

    return read


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("bus,rating_mva\n6,0.5\n12,1.25", [2, 3]),
        ("sep=;\r\nBus;Rating (MVA);\r\n6,0;0,5;\r\n;;\r\n12;1,250;\r\n", [3, 5]),
        ('Bus list, 12" panels\n\n note \t BUS \tRating [MVA]\nx\t6.0\t 5e-1\n\t12\t1.250\n', [4, 5]),
        (',bus,rating_mva,note\n0,"6","0,5","two\nlines"\n1, 12, "1,25"\n', [2, 4]),
        ("bus   rating_mva\n  6   0.5\n# spare\n 12   1.25\n", [2, 4]),
    ],
)
def test_ordinary_files_read_like_clean_ones(read, text, lines):
    table = read(text)
    assert (table.names("bus"), table.numbers("rating_mva").tolist()) == ([6, 12], [0.5, 1.25])
    assert (len(table), table.lines) == (2, lines)
    assert table.place(1).endswith(f"pv.csv, line {lines[1]}")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp1250"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_line_end_and_delimiter_gives_the_same_table(read, encoding, line_end):
    for delimiter in ",;\t":
        text = line_end.join(["Bus|Rating (MVA)|Straße", "6.0|0.5|Süd", "", "12|1.25|", ""]).replace("|", delimiter)
        table = read(text.encode(encoding))
        assert (table.names("bus"), table.numbers("rating_mva").tolist(), table.lines) == ([6, 12], [0.5, 1.25], [2, 4])


def test_an_index_with_no_header_is_not_listed_as_a_column(read):
    assert read(",bus,,pv_kw\n0,6,x,1\n").columns == ("bus", "pv_kw")


def test_names_blanks_and_grouped_numbers(read):
    table = read('Bus,611.3 PV (kW)\n611.3,"1,234.5"\n=A1,\nn7,−2 000\n')
    assert table.columns == ("bus", "611.3_pv_kw")
    assert table.names("bus") == ["611.3", "=A1", "n7"]
    assert table.numbers("611.3_pv_kw", blank=9).tolist() == [1234.5, 9, -2000]


def test_one_known_column_is_enough_to_find_the_delimiter(read):
    assert read("time,pv_kw\n1,2\n").columns == ("time", "pv_kw")
    assert read("pv_kw\n1,5\n").numbers("pv_kw").tolist() == [1.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("6,0.5\n", "line 1: .*no header"),
        ("bus,other\n6,1\n", "no column 'pv_kw'; found bus, other"),
        ("bus,pv_kw,PV (kW)\n6,1,2\n", "line 1: .*twice"),
        ("bus,pv_kw\n6,0,5\n", "line 2: .*3 cells"),
        ("bus;pv_kw\n6;1,500\n", "line 2: .*write 1.500 or 1500"),
        ("bus;pv_kw\n6;0,5\n7;1.500\n", "line 3: .*write 1,500 or 1500"),
        ("bus,pv_kw\n6,1\n7,\n", "line 3: pv_kw is blank"),
        ('bus,pv_kw,note\n6,1,"open\n7,2,x\n', "line 2: a quotation mark"),
        *((f"bus,pv_kw\n6,{cell}\n", f"line 2: pv_kw is '{cell}'") for cell in ("NaN", "1e999", "5 kW", "1_0")),
    ],
)
def test_errors_name_the_line_and_cause(read, text, message):
    with pytest.raises(InputError, match=rf"pv\.csv.*{message}"):
        read(text).numbers("pv_kw")


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "pv.xlsx"
    book.active.append(["Notes"])
    sheet = book.create_sheet("PV")
    for row in (["Inverters"], [], ["Bus", "Rating (MVA)"], [6.0, 1.234], [], ["611.3", 2]):
        sheet.append(row)
    book.save(path)
    table = read_table(path, known)
    assert (table.names("bus"), table.numbers("rating_mva").tolist(), table.lines) == ([6, "611.3"], [1.234, 2], [4, 6])
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="keep one"):
        read_table(path, known)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="cannot read the workbook"):
        read_table(path, known)


def test_a_formula_with_no_saved_value_is_not_taken_for_a_blank(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "pv.xlsx"
    for row in (["bus", "pv_kw"], [6, "=2*3"]):
        book.active.append(row)
    book.save(path)
    with pytest.raises(InputError, match=r"line 2: pv_kw is '=2\*3'"):
        read_table(path, known).numbers("pv_kw", blank=0)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False)), st.sampled_from([",.", ";.", ";,", "\t,"]))
def test_numbers_survive_every_dialect(read, values, dialect):
    delimiter, mark = dialect
    values = [0.5, *values]
    rows = [f"6{delimiter}{repr(value).replace('.', mark)}" for value in values]
    assert read("\n".join([f"bus{delimiter}pv_kw", *rows])).numbers("pv_kw").tolist() == values


PIECES = st.sampled_from(["bus", "pv_kw", "1", "000", "nan", *',;\t\n\r" .-e|']) | st.text(max_size=2)


@settings(max_examples=400)
@given(
    st.sampled_from([b"", b"bus,pv_kw\n", b"pv_kw;bus\n"]), st.lists(PIECES).map("".join).map(str.encode) | st.binary()
)
def test_any_file_raises_only_input_errors(read, header, body):
    with suppress(InputError):
        table = read(header + body)
        assert np.isfinite(table.numbers("pv_kw", blank=0)).all()
        assert len(table.names("bus")) == len(table)


@pytest.mark.parametrize(
    "head",
    [
        "bus,rating_mva,pv_kw\n,MVA,kW",
        "bus,rating_mva,pv_kw\n-,[MVA],(kWp)",
        "bus,rating_mva,pv_kw\n#,,kilowatts",
        "bus,rating_mva,pv_kw\n-,-,",
        "Bus,Rating,PV\n\n,MVA,in kW",
    ],
)
def test_a_row_of_units_is_no_data(read, head):
    table = read(f"{head}\n6,0.5,300\n")
    assert (table.names("bus"), *table.numbers("rating_mva"), *table.numbers("pv_kw")) == ([6], 0.5, 300)


@pytest.mark.parametrize("units", [",kVA,kW", "#,MVA,MW", ",MVA,kWh", ",%,kW", ",MVA,hp", "kV,MVA,kW"])
def test_a_unit_that_contradicts_its_column_is_refused(read, units):
    with pytest.raises(InputError, match="line 2: the unit under"):
        read(f"bus,rating_mva,pv_kw\n{units}\n6,0.5,300\n")


@pytest.mark.parametrize(
    "text", ["bus\xa0pv_kw\n6\xa01\u202f500\n", 'bus,PV\xa0(kW)\n#\xa0spare\n\u200b6\xa0,\xa0"1,500.0"\n']
)
def test_non_breaking_spaces(read, text):
    assert (read(text).names("bus"), read(text).numbers("pv_kw").tolist()) == ([6], [1500])


def test_formulas_give_their_saved_values(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "pv.xlsx"
    for row in (["bus", "pv_kw"], [6, ArrayFormula("B2:B3", "=A2:A3*2")], [7, 14], [8, "=T(1)"]):
        book.active.append(row)
    book.save(path)
    with pytest.raises(InputError, match=r"line 2: pv_kw is '=A2:A3\*2'"):
        read_table(path, known).numbers("pv_kw", blank=0)
    with zipfile.ZipFile(path) as unsaved:
        members = {name: unsaved.read(name) for name in unsaved.namelist()}
    sheet = re.sub(rb"\*2</f><v ?(/>|></v>)", b"*2</f><v>12</v>", members["xl/worksheets/sheet1.xml"])
    members["xl/worksheets/sheet1.xml"] = sheet.replace(b'<c r="B4"', b'<c r="B4" t="str"')
    with zipfile.ZipFile(path, "w") as saved:
        for name, content in members.items():
            saved.writestr(name, content)
    assert read_table(path, known).numbers("pv_kw", blank=0).tolist() == [12, 14, 0]
