"""Every column and field of a MATPOWER case is honoured, has no effect, or gets a note."""

import numpy as np
import pytest
from scipy.io import savemat

from admm_grid import load_study, solve
from admm_grid.errors import InputError
from admm_grid.readers.cases import read_case
from admm_grid.readers.matpower.audit import COLUMNS, FIELDS
from admm_grid.readers.matpower.columns import BRANCH, BUS, COST, GEN
from admm_grid.readers.matpower.program import read_tables
from admm_grid.study.storage import encode

CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 12 1 1.1 0.9; 2 2 4 2 0 0 1 1 0 12 1 1.1 0.9; 3 1 1 0 0 0 1 1 0 12 1 1.1 0.9];
mpc.gen = [1 0 0 9 -9 1 10 1 9 0; 2 3 0 Inf -Inf 1 10 1 5 0];
mpc.branch = [1 2 0.01 0.02 0 0 0 0 0 0 1 -360 360; 2 3 0.01 0.02 0 0 0 0 0 0 1 0 0];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 20 0];
define_constants;
"""
NUMBERS = {"bus": BUS, "gen": GEN, "branch": BRANCH, "gencost": dict(list(COST.items())[2:])}


@pytest.fixture
def read(tmp_path):
    def read(more="", for_opf=False, case=CASE):
        (tmp_path / "small.m").write_text(case + more)
        return read_case(tmp_path / "small.m", for_opf=for_opf)

    return read


@pytest.mark.parametrize("table", COLUMNS)
@pytest.mark.parametrize("for_opf", [False, True])
def test_every_column_does_what_the_audit_says(read, table, for_opf):
    assert sorted(" ".join(COLUMNS[table]).split()) == sorted(NUMBERS[table])
    plain = read(for_opf=for_opf)
    assert plain.notes == ()
    for group, use in COLUMNS[table].items():
        for column in group.split():
            value, row = 0 if "STATUS" in column else 0.5, 3 if column == "VM" else 2
            try:
                changed = encode(read(f"mpc.{table}({row}, {column}) = {value};", for_opf))
            except InputError:
                changed = None
            has_effect = (use.opf if for_opf else use.flow) != "no effect"
            is_start = for_opf and column in ("PG", "QG", "VG")
            assert (changed != encode(plain)) == (has_effect or is_start), column


@pytest.mark.parametrize(
    ("more", "in_flow", "in_opf"),
    [
        ("mpc.dcline = [1 3 1 10 9];", "DC lines (dcline)", "DC lines (dcline)"),
        ("mpc.dcline = []; mpc.areas = [1 1]; mpc.bus_name = {'a'; 'b'; 'c'}; scale = 2;", None, None),
        ("mpc.A = sparse(1, 7, 1); mpc.l = 0; mpc.u = 1;", None, "user constraints (A, l, u)"),
        ("mpc.reserves.req = 5; mpc.reserves.zones = [1 1];", None, "reserve requirements (reserves)"),
        ("mpc.if.map = [1 1];", None, "interface flow limits (if)"),
        ("mpc.storage = [1 2 3];", "field storage", "field storage"),
        ("mpc.bus(2, 19) = 4;", "column 19", "column 19"),
        ("mpc.gencost(2, 7) = 4;", None, "more numbers than its NCOST"),
        ("mpc.gen(1, [PMIN PMAX]) = [-2 0];", None, "bus 1 has no constant power factor"),
        ("mpc.gen(2, [GEN_STATUS APF 30]) = [0 1 1];", None, None),
    ],
)
def test_what_is_left_out_gets_a_note(read, more, in_flow, in_opf):
    for for_opf, expected in ((False, in_flow), (True, in_opf)):
        assert [expected in note for note in read(more, for_opf).notes] == [True] * bool(expected)


def test_every_field_that_matters_is_named(read):
    for group, field in FIELDS.items():
        for name in group.split():
            notes = read(f"mpc.{name} = 2;", for_opf=True).notes
            assert [f"({name})" in note for note in notes] == [True] * bool(field)


def test_the_results_in_a_case_of_format_1_are_no_limits(read):
    solved = "mpc.branch(:, 12:17) = 3; mpc.gen(:, 11:14) = 2;"
    network = read(solved, True, CASE.replace("'2'", "'1'"))
    assert (network.notes, np.isinf(network.operating.angle_max).all()) == ((), True)


def test_a_mat_file_gets_the_same_notes(read, tmp_path):
    expected, tables = read("mpc.dcline = [1 3 1]; mpc.A = [];", True).notes, read_tables(tmp_path / "small.m")
    case = {name: getattr(tables, name).values for name in NUMBERS} | {"baseMVA": 10, "dcline": [1, 3, 1], "A": []}
    savemat(tmp_path / "small.mat", {"mpc": case | {"version": "2"}})
    assert read_case(tmp_path / "small.mat", for_opf=True).notes == expected != ()


@pytest.mark.parametrize(("load", "status"), [(4, "converged"), (400, "infeasible")])
def test_a_result_shows_the_notes_of_its_case_and_table(read, tmp_path, load, status):
    (note,) = read("mpc.softlims.RATE_A.hl_mod = 'remove';", True).notes
    (tmp_path / "m.csv").write_text("2_load_mw\n" + f"{load}\n" * 20 + "NaN\n")
    tables = {"network": {"case": tmp_path / "small.m"}, "transmission": {}, "risk": {"method": "none"}}
    result = solve(load_study(tables, {"uncertainty.table": tmp_path / "m.csv"}))
    assert (result.status, result.notes[0]) == (status, note)
    assert "leave out 1 of 21 rows" in result.notes[1]
