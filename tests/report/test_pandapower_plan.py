"""Plans in pandapower."""

import pandapower as pp
import pandapower.networks as nets
import pytest
from pandapower_nets import QUIET, town
from replay import confirmed_by_pandapower

from admm_grid import InputError, load_study, solve, to_pandapower

pytestmark = QUIET
CERTAIN = {"risk.method": "none"}


@pytest.mark.parametrize("closed_ring", [False, True])
def test_a_plan_sets_the_files_own_generators(closed_ring):
    net = town(closed_ring)
    net.sgen.loc[0, ["min_q_mvar", "max_q_mvar"]] = -0.2, 0.2
    planned = confirmed_by_pandapower(solve(load_study(net, {"network.load_scale": 0.8})), net)
    assert planned.sgen.index.equals(net.sgen.index)
    assert planned.sgen.q_mvar[0] == pytest.approx(0.2)
    assert net.sgen.q_mvar[0] == 0.1


def test_other_inverters_are_added_and_zip_loads_followed():
    net, units = town(), [{"bus": 11, "rating_mva": rating, "forecast_mw": 0.5 * rating} for rating in (1.0, 0.5, 0.0)]
    net.load.loc[net.load.bus == 21, "const_z_p_percent"] = 60.0
    result = solve(load_study({"network": {"case": net}, "inverter": units}))
    assert len(confirmed_by_pandapower(result, net).sgen) == len(net.sgen) + 3
    assert result.inverters[2].q_mvar == 0


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_line_is_rated_by_its_current(method):
    net = nets.case33bw()
    pp.create_sgen(net, 17, 2.0, sn_mva=2.1)
    net.line["max_i_ka"], net.bus["max_vm_pu"] = [1.0] * 16 + [0.06] * (len(net.line) - 16), 1.1
    net.line.loc[17:, "max_i_ka"] = 1.0
    keys = CERTAIN | {"solver.method": method}
    assert "control.curtailment" in solve(load_study(net, keys)).message
    planned = confirmed_by_pandapower(solve(load_study(net, keys | {"control.curtailment": "least"})), net)
    assert planned.res_line.loading_percent[16] == pytest.approx(100, abs=0.01)
    assert planned.sgen.max_p_mw[0] == pytest.approx(planned.res_sgen.p_mw[0])


@pytest.mark.parametrize("rated_by", ["current", "power"])
@pytest.mark.parametrize("risk", ["none", "gaussian"])
def test_cables_and_transformers_at_their_ratings(rated_by, risk):
    net = town()
    net.sgen.loc[[0, 2], ["p_mw", "sn_mva"]] = [(16.0, 16.0), (1.2, 1.2)]
    pp.set_user_pf_options(net, trafo_loading=rated_by)
    result = solve(load_study(net, {"control.curtailment": "least", "risk.method": risk, "uncertainty.samples": 500}))
    planned = confirmed_by_pandapower(result, net)
    fullest = planned.res_line.loading_percent.max(), planned.res_trafo.loading_percent.max()
    assert fullest == pytest.approx((100, 100), abs=0.01 if risk == "none" else 5)


def test_a_transformer_rated_by_power_keeps_its_rating_in_a_network_with_a_loop():
    net = town(closed_ring=True)
    net.sgen.loc[2, ["p_mw", "sn_mva"]] = 1.2
    pp.set_user_pf_options(net, trafo_loading="power")
    result = solve(load_study(net, CERTAIN | {"control.curtailment": "least"}), compare=False)
    assert confirmed_by_pandapower(result, net).res_trafo.loading_percent[1] == pytest.approx(100, abs=0.01)


def test_cigre_mv_with_its_switches_closed():
    net = nets.create_cigre_network_mv("pv_wind")
    net.switch["closed"], net.sgen["sn_mva"] = True, 1.5 * net.sgen.p_mw
    result = solve(load_study(net, {"network.load_scale": 0.8}))
    confirmed_by_pandapower(result, net)
    assert result.losses_kw < result.initial_losses_kw


def test_another_network_is_refused():
    result = solve(load_study(town(), CERTAIN))
    for other in (nets.case33bw(), "town"):
        with pytest.raises(InputError):
            to_pandapower(result, other)


@pytest.mark.parametrize("scenario", ["load", "generation"])
@pytest.mark.slow
def test_oberrhein_does_not_stall(scenario):
    net = nets.mv_oberrhein(scenario)
    result = solve(load_study(net), compare=False)
    confirmed_by_pandapower(result, net)
    assert result.iterations <= 400


@pytest.mark.slow
@pytest.mark.parametrize("code", ["1-LV-rural2--2-sw", "1-MV-comm--2-sw"])
def test_simbench_at_low_load_and_high_pv(code):
    simbench = pytest.importorskip("simbench")
    net = simbench.get_simbench_net(code)
    for (table, column), values in simbench.get_absolute_values(net, profiles_instead_of_study_cases=False).items():
        if values.size:
            net[table][column] = values.loc["lPV"]
    confirmed_by_pandapower(solve(load_study(net, {"control.curtailment": "least"}), compare=False), net)
