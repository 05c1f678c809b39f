"""Each control law against values worked out by hand, on a base of 1 MVA."""

import numpy as np
import pytest

from admm_grid.control.equilibrium import Controls, SetPoints
from admm_grid.control.policies import POLICY_NAMES
from admm_grid.network.inverters import make_inverters
from admm_grid.network.settings import InverterSettings
from admm_grid.powerflow.flow import Terminals


def output(policy, v=1.0, load=0.2 + 0.1j, flow=1 + 1j, pv=0.6, children=False, **columns):
    """A 1 MVA inverter with a set-point of 0.1 MVAr and a reference flow of 1 + 1j."""
    units = make_inverters([InverterSettings(bus=1, rating_mva=1, policy=policy, **columns)], np.array([1]), 1.0)
    v, load, flow, pv = np.broadcast_arrays(*np.atleast_2d(v, load, flow, pv))
    set_points = SetPoints(np.array([0.1]), np.array([1 + 1j]))
    return Controls(units, 1.0, children).respond(set_points, pv, Terminals(v, load, flow)).injection[0]


@pytest.mark.parametrize(
    ("policy", "given", "expected"),
    [
        ("fixed", {"v": 0.9, "flow": 2 + 2j}, 0.6 + 0.1j),
        ("fixed", {"pv": 1.2}, 1),
        ("fixed", {"pv": -0.2}, 0.1j),
        ("power_factor", {"power_factor": 0.8}, 0.6 + 0.4j),
        ("power_factor", {"power_factor": 1}, 0.6 + 0.1j),
        ("voltage", {"v": 0.98}, 0.6 + 0.609275j),
        ("voltage", {"v": 1.04, "v_ref_pu": 1.02, "v_width_pu": 0.04}, 0.6 - 0.369694j),
        ("loss", {}, 0.6 + 0.1j),
        ("loss", {"load": 2j}, 0.6 + 0.8j),
        ("loss", {"load": 2j, "min_power_factor": 0.8}, 0.6 + 0.45j),
        ("hybrid", {"v": 0.98}, 0.6 + 0.354638j),
        ("hybrid", {"v": 0.98, "loss_weight": 1, "voltage_weight": 0.25}, 0.6 + 0.252319j),
        ("volt_var", {"v": 0.90}, 0.6 + 0.44j),
        ("volt_var", {"v": 0.95}, 0.6 + 0.22j),
        ("volt_var", {"v": 1.015}, 0.6),
        ("volt_var", {"v": 1.065}, 0.6 - 0.33j),
        ("volt_var", {"v": 1.1, "pv": 0.96}, 0.96 - 0.28j),
        ("volt_var", {"v": 1.03, "volt_var_curve": [[1, 0], [1.05, -0.5]]}, 0.6 - 0.3j),
        ("volt_var", {"v": 1.03, "volt_var_curve": [[1, 0], [1.05, -0.5]], "v_ref_pu": 1.02}, 0.6 - 0.1j),
        ("volt_var", {"v": 0.9, "volt_var_base": "available"}, 0.6 + 0.352j),
        ("volt_watt", {"v": 1.06}, 0.6),
        ("volt_watt", {"v": 1.09}, 0.25),
        ("volt_watt", {"v": 1.1}, 0),
        ("volt_watt", {"v": 1.09, "volt_watt_base": "available"}, 0.15),
        ("volt_var_watt", {"v": 1.2, "volt_watt_curve": [[1.06, 1], [1.1, 0.2]]}, 0.2 - 0.44j),
        ("droop", {"flow": 2 + 0.5j}, 0.6 + 0.1j),
        ("droop", {"flow": 1 + 1.2j, "droop_q": 2}, 0.6 + 0.5j),
        ("droop", {"flow": 1 + 1.2j, "droop_q": 2, "children": True}, 0.6 + 0.3j),
        ("droop", {"flow": 1 + 3j}, 0.6 + 0.8j),
        ("droop", {"flow": 1.2 + 1j, "droop_p": 0.5, "storage_mw": 0.2}, 0.7 + 0.1j),
        ("droop", {"flow": 3 + 3j, "droop_p": 0.5, "storage_mw": 0.2}, 0.8 + 0.6j),
    ],
)
def test_by_hand(policy, given, expected):
    assert output(policy, **given) == pytest.approx([expected], abs=1e-6)


@pytest.mark.parametrize("policy", POLICY_NAMES)
def test_the_rating_always_holds(policy):
    v, pv, *parts = np.random.default_rng(0).normal(size=(6, 2000))
    load, flow = parts[0] + 1j * parts[1], 3 * (parts[2] + 1j * parts[3])
    delivered = output(policy, 1 + v / 10, load, flow, pv, droop_q=5, droop_p=5, storage_mw=2, voltage_weight=3)
    assert np.abs(delivered).max() <= 1 + 1e-12
    assert delivered.real.min() >= 0
