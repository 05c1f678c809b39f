import pytest
from launch import admm_grid

from admm_grid import InputError, load_study, power_flow, solve
from admm_grid.runs.generate import generate_study

LINEAR = {"solver.model": "lindistflow"}


@pytest.mark.parametrize(("buses", "seed"), [(2, 0), (5, 1), (60, 2), (700, 3)])
def test_a_generated_study_solves_as_it_is(tmp_path, buses, seed):
    result = solve(load_study(generate_study(tmp_path, buses, seed=seed), LINEAR))
    assert (result.status, len(result.buses), result.agents) == ("converged", buses, max(buses // 4, 1))
    assert abs(result.central.gap) < 1e-4


def test_it_sags_and_loses_like_a_real_feeder(tmp_path):
    load_mw = load_study(generate_study(tmp_path, 2000)).network.buses.load.real.sum()
    flow = power_flow(tmp_path / "case.m")
    assert 0.91 < min(bus.v_pu for bus in flow.buses) < 0.96
    assert 0.01 < flow.losses_kw / 1000 / load_mw < 0.06


@pytest.mark.slow
def test_three_thousand_agents(tmp_path):
    study = load_study(generate_study(tmp_path, 12_000, 3000), LINEAR | {"network.v_min": 0.97})
    result = solve(study)
    assert result.status == "converged"
    assert any(row.limit == "v_min" for row in result.binding)
    assert result.iterations <= 400
    assert abs(result.central.gap) < 1e-4


def test_the_seed_decides_the_feeder(tmp_path):
    assert admm_grid("generate", tmp_path / "a", "--buses", 50, "--seed", 7).returncode == 0
    generate_study(tmp_path / "b", 50, seed=7)
    generate_study(tmp_path / "c", 50, seed=8)
    a, b, c = ((tmp_path / name / "inverters.csv").read_text() for name in "abc")
    assert a == b != c


def test_files_are_never_replaced_and_sizes_are_checked(tmp_path):
    generate_study(tmp_path, 10)
    with pytest.raises(InputError, match="already holds"):
        generate_study(tmp_path, 20)
    with pytest.raises(InputError, match="100,000 buses"):
        generate_study(tmp_path / "big", 10**9)
