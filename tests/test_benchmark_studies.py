"""Without a data folder, the benchmark makes studies of the kinds that their names say."""

import pytest
from benchmarks.measuring import Inputs

from admm_grid import load_study, solve


@pytest.mark.slow
def test_each_seeded_study_binds_its_limit(tmp_path):
    paths = Inputs(tmp_path / "absent", tmp_path).studies()
    assert len(paths) == 18
    for path in paths:
        result = solve(load_study(path))
        expected = {"loose": set(), "sag": {"v_min"}, "swell": {"v_max"}}[path.stem.partition("-")[2]]
        binding = {row.limit for row in result.binding} & {"v_min", "v_max"}
        assert (path.stem, result.status, binding) == (path.stem, "converged", expected)
