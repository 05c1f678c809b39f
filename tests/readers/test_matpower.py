from contextlib import suppress
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from admm_grid.errors import InputError
from admm_grid.readers.cases import BUNDLED, read_case
from admm_grid.readers.matpower.program import read_tables

CASE = """function mpc = small
mpc.baseMVA = 10;
mpc.bus = [
 7 3 0 0 0 0 1 1 30 12 1 1.1 0.9;
 2 1 4 2 1 3 1 1 0 12 1 1.1 0.9;
 5 2 6 1 0 0 1 1 0 12 1 1.05 0.95;
];
mpc.gen = [7 0 0 9 -9 1.02 10 1; 5 3 0 Inf -Inf 1.01 10 1];
mpc.branch = [
 7 2 0.01 0.02 0.1 5 0 0 0 0 1;
 2 5 0.03 0.04 0 0 0 0 1.1 90 1;
 7 5 0 0 0 0 0 0 0 0 0;
];
define_constants;
"""
NEXT_LINE = 15


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("cases") / "small.m"

    def write(text):
        path.write_text(text, encoding="utf-8")
        return path

    return write


def assert_same(one, other):
    assert one.base_mva == other.base_mva
    for part in ("buses", "branches", "generators"):
        for field, values in asdict(getattr(one, part)).items():
            assert_allclose(values, getattr(getattr(other, part), field), rtol=1e-14, err_msg=field)


def test_columns_become_per_unit(write):
    network = read_case(write(CASE))
    buses, branches = network.buses, network.branches
    assert buses.name == (7, 2, 5)
    assert (buses.is_source.tolist(), buses.is_regulated.tolist()) == ([True, False, False], [False, False, True])
    assert_allclose(buses.voltage, [1.02 * (3**0.5 / 2 + 0.5j), 1, 1.01])
    assert_allclose([buses.load, buses.shunt], [[0, 0.4 + 0.2j, 0.6 + 0.1j], [0, 0.1 + 0.3j, 0]])
    assert_allclose([buses.v_min[2], buses.v_max[2]], [0.95, 1.05])
    assert (branches.start.tolist(), branches.end.tolist()) == ([0, 1], [1, 2])
    assert_allclose([branches.tap, branches.charging], [[1, 1.1j], [0.1j, 0]])
    assert branches.rating.tolist() == [0.5, np.inf]
    assert_allclose(network.generators.power, [0, 0.3])


@pytest.mark.parametrize(
    ("code", "sources", "regulated"),
    [
        ("mpc.gen(2, GEN_STATUS) = 0", [1, 0, 0], [0, 0, 0]),
        ("mpc.gen(1, :) = []", [0, 0, 1], [0, 0, 0]),
        ("mpc.bus(3, BUS_TYPE) = REF", [1, 0, 1], [0, 0, 0]),
        ("mpc.bus(3, BUS_TYPE) = NONE", [1, 0], [0, 0]),
    ],
)
def test_bus_types_follow_matpower(write, code, sources, regulated):
    network = read_case(write(CASE + code))
    assert (network.buses.is_source.tolist(), network.buses.is_regulated.tolist()) == (sources, regulated)
    assert len(network.branches.start) == len(sources) - 1


def test_the_last_generator_of_a_bus_sets_its_voltage(write):
    network = read_case(write(CASE + "mpc.gen(end + 1, :) = [5 1 0 0 0 1.04 10 1]"))
    assert network.buses.voltage[2] == 1.04


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = [50/5 -50/5, 12/sqrt(4)]", [[10, -10, 6]]),
        ("x = [1 - 2, 1 -2, 1-2, 1- 2, (1 -2) +3]", [[-1, 1, -2, -1, -1, -1, 3]]),
        ("x = [-2^2 2^-1 2^3^2 1-2-3 8/4/2 2^-1*4]", [[-4, 0.5, 64, -4, 1, 2]]),
        ("x = [1, 2, ... it's on\n 3; % ]\n%{\n9 9 9\n%}\n4 ...\n -5 6.,\n]", [[1, 2, 3], [4, -5, 6]]),
        ("a = 2; x = [a (3) a(1) 1d2 .5E+1]", [[2, 3, 2, 100, 5]]),
        ("x = [1 2]'.^2; x = [x' 6./[2 3]]", [[1, 4, 3, 2]]),
        ("x = mpc.bus(end:-1:2, [PD, QD])", [[6, 1], [4, 2]]),
        ("x = mpc.bus(mpc.bus(:, PD) > 1 & ~(mpc.bus(:, QD) == 2), BUS_I)", [[5]]),
        ("x = [0 0 0]; x(find(isinf(mpc.gen(:, QMAX)))) = 1; x(end) = size(mpc.bus, 2)", [[0, 1, 13]]),
        ("x = 1; if x > 1, x = 2; elseif x\nx = 3; else, x = 4; end\nif 0\nfor k = 1:2\nx = 5\nend\nend", [[3]]),
        ("mpc.bus_name = {\n'a %]';\n'it''s }'\n}; unused = f(1); disp('x = 2'); x = 1; return; x = 2", [[1]]),
        ("[a, b, c, d, e, f, g, h, i, j, x] = idx_gen", [[22]]),
        ("x = [round(2.5) max([1 3]) min(2, 4) sum([1; 2]) sin(acos(0.6))]", [[3, 3, 2, 3, 0.8]]),
    ],
)
def test_code_means_what_it_does_in_matlab(write, code, expected):
    code = code.replace("return", "mpc.gencost = x; return")
    values = read_tables(write(f"{CASE}{code}\nmpc.gencost = x;")).gencost.values
    assert values.shape == np.shape(expected)
    assert_allclose(values, expected)


@pytest.mark.parametrize(
    "text",
    [
        CASE.replace("mpc", "s") + "end\nfunction other\ns.baseMVA = 1;",
        CASE.replace("mpc.", "").replace("mpc", "[baseMVA, bus, gen, branch]"),
        CASE.replace("function mpc = small", "clear all; clc; mpc = struct();"),
    ],
)
def test_other_headers(write, text):
    assert_same(read_case(write(text)), read_case(write(CASE)))


@pytest.mark.parametrize(
    ("code", "line", "cause"),
    [
        ("mpc = scale_load(2, mpc);", NEXT_LINE, "may change the data"),
        ("convert_units", NEXT_LINE, "may change the data"),
        ("k = f(2);\nmpc.bus(:, PD) = k;", NEXT_LINE, "'f' is not a defined"),
        ("for k = 1:3\nmpc.bus(k, PD) = 0;\nend", NEXT_LINE, "not supported"),
        ("mpc.bus(:, PD) = mpc.bus(:, PD) * mpc.bus(:, QD)", NEXT_LINE, "matrix algebra"),
        ("mpc.bus(:, PD) = [1 2]", NEXT_LINE, "cannot put 1×2 values in 3×1"),
        ("mpc.bus(0, PD) = 1", NEXT_LINE, "subscript 0"),
        ("mpc.bus = zeros(1e9)", NEXT_LINE, "limit"),
        ("mpc.bus = 1:Inf", NEXT_LINE, "limit"),
        ("mpc.bus = ones(100001, 13)", None, "limit is 100,000"),
        ("mpc.baseMVA = " + "(" * 500 + "1" + ")" * 500, NEXT_LINE, "nested deeper"),
        ("mpc.bus = [\n1 2", NEXT_LINE, "never closed"),
        ("mpc.bus = [1 2\n1 2\n1]", NEXT_LINE + 2, "1 values where the others have 2"),
        ("mpc.branch = [\n7 2 0,01 0,02 0 0 0 0 1 0 1\n]", NEXT_LINE + 1, "decimal commas"),
        ("mpc.baseMVA = 0", NEXT_LINE, "positive"),
        ("mpc.bus(2, PD) = NaN", 5, "PD .* is NaN"),
        ("mpc.bus(3, BUS_I) = 2", 6, "line 5 already defines"),
        ("mpc.bus(3, VMIN) = 2", 6, "above VMAX"),
        ("mpc.bus(:, BUS_TYPE) = PQ", 4, "no bus is a source"),
        ("mpc.gen = []", 4, "needs a generator"),
        ("mpc.branch(2, T_BUS) = 9", 11, "no such bus"),
        ("mpc.branch(3, BR_STATUS) = 1", 12, "zero impedance"),
        ("mpc.branch(:, 11) = []", 10, "at least 11"),
    ],
)
def test_errors_name_the_file_line_and_cause(write, code, line, cause):
    with pytest.raises(InputError, match=rf"small\.m{f', line {line}' if line else ''}: .*{cause}"):
        read_case(write(CASE + code))


def test_bundled_feeder_has_the_published_total_load():
    network = read_case("case33bw")
    assert network.name == "case33bw"
    assert_allclose(network.buses.load.sum() * network.base_mva, 3.715 + 2.3j)


def test_bundled_feeder_equals_matpowers(shared):
    assert_same(read_case("case33bw"), read_case("cases/matpower/case33bw.m", shared))


def test_published_transmission_cases(shared):
    paths = [*shared.glob("cases/pglib/*.m"), *shared.glob("cases/iit/*.m")]
    assert {path.parent.name for path in paths} == {"pglib", "iit"}
    for path in paths:
        assert f"case{len(read_case(path).buses.name)}_" in path.name
        assert len(read_tables(path).gencost.values) == len(read_tables(path).gen.values)


def test_near_names_are_suggested(write):
    folder = write(CASE).parent
    for typed, meant in (("case33", "case33bw"), ("smal.m", "small.m")):
        with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
            read_case(typed, folder)


PIECES = "( ) [ ] { } , ; : ' \" ... % = + - * / ^ .* ~ & < 0 1 2 1e308 NaN Inf [] end if else x mpc mpc.bus mpc.gen"
PIECES = [*PIECES.split(), " ", "\n", "zeros(", "size(", "max(", "find(", "function", "clear"]
EXPRESSIONS = st.recursive(
    st.sampled_from(["0", "1", "2", "-1", "0.5", "NaN", "Inf", "[]", "true", "end", ":", "mpc.bus", "(1:0)"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                *("({}+{})", "({}.^{})", "({}:{})", "({}>{})", "[{} {}]", "[{};{}]", "{}'", "~{}", "mpc.bus({},{})"),
                *("mpc.gen({})", "ones({},{})", "zeros({})", "size({},{})", "max({},{})", "sum({})", "find({})"),
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=6,
)


@settings(max_examples=300)
@given(
    st.sampled_from([CASE, (BUNDLED / "case33bw.m").read_text()]),
    st.lists(st.tuples(st.integers(0, 3000), st.integers(0, 4), st.sampled_from(PIECES) | st.text(max_size=2))),
)
@pytest.mark.slow
def test_damaged_files_raise_only_input_errors(write, text, edits):
    for position, length, piece in edits:
        position %= len(text)
        text = text[:position] + piece + text[position + length :]
    with suppress(InputError):
        assert read_case(write(text)).buses.is_source.any()


@settings(max_examples=300)
@given(st.sampled_from(["mpc.baseMVA", "mpc.gen", "mpc.bus({})", "mpc.branch({},{})"]), *[EXPRESSIONS] * 3)
def test_random_statements_raise_only_input_errors(write, target, rows, columns, value):
    with suppress(InputError):
        assert np.isfinite(read_case(write(f"{CASE}{target.format(rows, columns)} = {value};")).buses.load).all()
