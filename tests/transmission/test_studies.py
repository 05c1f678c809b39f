"""Transmission studies: their faults, and their result folders."""

import pytest
from grids import CHEAP_AND_DEAR, TRIANGLE, write_case

import admm_grid

WIND = [{"bus": 3, "forecast_mw": 30, "sigma_mw": 6}]
FAULTS = {
    "only the dc model": {"transmission": {"model": "soc", "participation": "optimised"}},
    "no bus 9": {"wind": [{"bus": 9, "forecast_mw": 1}]},
    "forecast_mw is missing": {"wind": [{"bus": 3}]},
    "not quantile": {"risk": {"method": "quantile"}},
    "use transmission.generator_epsilon": {"risk": {"inverter_epsilon": 0.1}},
    "'unreachable' is for feeders": {"network": {"unreachable": "relax"}},
    "'links' is for feeders": {"links": {"loss": 0.1}},
    "each of the 1 wind farms": {"transmission": {"covariance": [[1, 0], [0, 1]]}},
    "no negative eigenvalue": {"transmission": {"covariance": [[-1]]}},
    "needs the dc model": {"transmission": {"model": "ac", "bound": "inner"}},
    "from one sample": {"transmission": {"moments": "estimated"}, "uncertainty": {"samples": 1}},
}


def study(case, **tables):
    network = {"case": case} | tables.pop("network", {})
    return admm_grid.load_study({"network": network, "transmission": {}, "wind": WIND} | tables)


def names(folder):
    return {path.name for path in folder.iterdir()}


@pytest.mark.parametrize(("cause", "tables"), FAULTS.items(), ids=FAULTS)
def test_faults_are_found_on_loading(tmp_path, cause, tables):
    with pytest.raises(admm_grid.InputError, match=cause):
        study(write_case(tmp_path), **tables)


def test_a_folder_needs_no_case_file(tmp_path):
    case = write_case(tmp_path, (0, 0, 180))
    result = admm_grid.solve(study(case))
    folder = admm_grid.save_result(result, tmp_path / "out", plots=False)
    case.unlink()
    loaded = admm_grid.load_result(folder)
    assert (loaded.cost, loaded.generators, loaded.lines) == (result.cost, result.generators, result.lines)
    assert admm_grid.validate(loaded, 2000) == admm_grid.validate(result, 2000)


def test_twins_have_names_of_their_own(tmp_path):
    case = write_case(tmp_path, generators=CHEAP_AND_DEAR[:1] * 2, branches=(*TRIANGLE, TRIANGLE[2]))
    places = {row.bus for row in admm_grid.validate(admm_grid.solve(study(case)), 10).limits}
    assert places == {1, "1 #2", "1–3", "1–3 #2"}


def test_feeders_and_grids_have_their_own_tables_and_spare_the_users_files(tmp_path):
    grid, folder = admm_grid.solve(study(write_case(tmp_path))), tmp_path / "out"
    feeder = admm_grid.solve(
        admm_grid.load_study("case33bw-paper", {"solver.method": "central", "risk.method": "none"})
    )
    of_grid = names(admm_grid.save_result(grid, folder, plots=False))
    of_feeder = names(admm_grid.save_result(feeder, folder, plots=False))
    assert of_grid - of_feeder == {"generators.csv", "wind.csv", "steps.csv"}
    assert of_feeder - of_grid == {
        f"{name}.csv"
        for name in (
            "inverters",
            "history",
            "broken_before",
            "broken_after",
            "widened",
            "regulators",
            "capacitors",
            "records",
        )
    }
    (folder / "wind.csv").write_text("mine")
    admm_grid.save_result(feeder, folder, plots=False)
    assert "wind.new.csv" in names(admm_grid.save_result(grid, folder, plots=False))
    assert (folder / "wind.csv").read_text() == "mine"
