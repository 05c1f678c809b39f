import io
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from admm_grid import InputError, power_flow
from admm_grid.readers.cases import BUNDLED, read_case
from admm_grid.readers.matpower.program import read_tables

TABLES = read_tables(BUNDLED / "case33bw.m")
MPC = {"version": "2", "baseMVA": TABLES.base_mva.values, "bus_name": ["a", "b"]}
MPC |= {name: getattr(TABLES, name).values for name in ("bus", "gen", "branch")}


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("variables", [{"mpc": MPC}, {"mine": MPC, "x": 1}, MPC], ids=["mpc", "named", "separate"])
def test_a_saved_case_is_the_same_case(tmp_path, variables, compressed):
    savemat(tmp_path / "case.MAT", variables, appendmat=False, do_compression=compressed)
    assert power_flow(tmp_path / "case.MAT") == power_flow("case33bw")


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"x": 1}, "holds no case"),
        ({"a": MPC, "b": MPC}, r"several cases \(a, b\)"),
        ({"mpc": MPC | {"gen": "none"}}, "gen should be a full matrix"),
        ({"mpc": MPC | {"bus": np.where(np.arange(33)[:, None] == 4, np.nan, MPC["bus"])}}, "case.mat, row 5: BUS_I"),
    ],
)
def test_faults_are_named(tmp_path, variables, message):
    savemat(tmp_path / "case.mat", variables)
    with pytest.raises(InputError, match=message):
        read_case(tmp_path / "case.mat")


@given(
    st.booleans(), st.lists(st.tuples(st.integers(0, 9000), st.integers(0, 255)), max_size=4), st.integers(0, 20_000)
)
def test_damaged_files_raise_only_input_errors(tmp_path_factory, compressed, edits, length):
    savemat(file := io.BytesIO(), {"mpc": MPC}, do_compression=compressed)
    content = bytearray(file.getvalue())
    for position, byte in edits:
        content[position % len(content)] = byte
    (path := tmp_path_factory.getbasetemp() / "damaged.mat").write_bytes(content[:length])
    with suppress(InputError):
        assert np.isfinite(read_case(path).buses.load).all()
