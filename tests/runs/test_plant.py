"""The plant on its own, against Newton's power flow, OpenDSS and hand calculations."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from opendssdirect import dss
from random_circuits import RandomCircuit

from admm_grid import load_study
from admm_grid.control.equilibrium import SetPoints
from admm_grid.powerflow.newton import branch_flows, newton
from admm_grid.runs.simulation.plant import Plant

REGULATED = Path(__file__).parents[1] / "fixtures/faults/reg.dss"
IDLE = SetPoints(np.zeros(1))


def one_inverter(**keys):
    network = {"case": "case33bw", "v_min": 0.95, "v_max": 1.05}
    return load_study({"network": network, "inverter": [{"bus": 18, "rating_mva": 1.0, "forecast_mw": 0.5} | keys]})


def loads(plant, *levels):
    return plant.loop.forecast()[1] * np.array(levels)


def test_a_batch_of_steps_agrees_with_newtons_power_flow():
    study = one_inverter()
    plant, network, base = Plant(study, step_hours=1.0), study.network, study.per_unit.base_mva
    levels, pv_mw = [1.0, 0.3, 0.4], np.array([[0.0, 0.5, 0.9]])
    set_points = SetPoints(np.array([0.2]) / base, cap=np.array([0.6]) / base)
    measured = plant.advance(set_points, pv_mw / base, loads(plant, *levels))

    assert plant.batch_size > len(levels)
    assert base * measured.curtailed[0] == pytest.approx([0, 0, 0.3])
    assert measured.outside_limits.tolist() == [True, False, False]
    for step, delivered in enumerate([0.2j, 0.5 + 0.2j, 0.6 + 0.2j]):
        load = levels[step] * network.buses.load
        load[17] -= delivered / network.base_mva
        voltage = newton(replace(network, buses=replace(network.buses, load=load)))
        losses_mw = network.base_mva * np.add(*branch_flows(network, voltage)).real.sum()
        assert base * measured.injection[0, step] == pytest.approx(delivered)
        assert base * measured.losses[step] == pytest.approx(losses_mw)
        assert measured.voltage[:, step] == pytest.approx(np.abs(voltage)[study.per_unit.feeder.name.astype(int) - 1])


def test_a_regulator_steps_on_from_where_it_stood_as_in_opendss():
    study = load_study({"network": {"case": REGULATED}, "inverter": [{"bus": "b", "rating_kva": 1, "forecast_kw": 0}]})
    plant, engine = Plant(study, step_hours=1.0), dss.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine(f'redirect "{REGULATED}"\nset tolerance=1e-9 maxiterations=100')
    taps, moves = [], []
    for level in (1.0, 0.2, 0.7, 1.5, 0.7):
        engine(f"set loadmult={level}\nsolve")
        measured = plant.advance(IDLE, np.zeros((1, 1)), loads(plant, level))
        taps.append(engine.RegControls.TapNumber())
        moves.append(measured.switch_moves.sum())
        assert 1e6 * study.per_unit.base_mva * measured.losses[0] == pytest.approx(engine.Circuit.Losses()[0], rel=1e-5)
    # The same load finds the tap at either edge of its dead band.
    assert taps[2] != taps[4]
    assert moves == [0, *np.abs(np.diff(taps))]


def test_storage_gives_what_it_holds_and_refills_from_its_pv():
    study = one_inverter(policy="droop", droop_p=1.0, storage_kw=80, storage_kwh=60)
    plant, kilo = Plant(study, step_hours=0.5), 1000 * study.per_unit.base_mva
    # Against a reference of no flow, the droop asks for all of the bus's 90 kW.
    asking = replace(IDLE, reference_flow=np.zeros(1, dtype=complex))
    steps = [(asking, 0), (asking, 0), (asking, 0), (IDLE, 50)]
    measured = [plant.advance(given, np.array([[pv_kw / kilo]]), loads(plant, 1.0)) for given, pv_kw in steps]
    assert [kilo * each.discharge.item() for each in measured] == pytest.approx([80, 40, 0, -50], abs=1e-6)
    assert [kilo * each.stored.item() for each in measured] == pytest.approx([20, 0, 0, 0.9 * 25], abs=1e-6)


def test_it_goes_on_after_a_step_with_no_power_flow():
    plant = Plant(one_inverter(), step_hours=1.0, in_feedback=True)
    before, collapse, after = (plant.advance(IDLE, np.zeros((1, 1)), loads(plant, level)) for level in (0.3, 30, 0.3))
    assert collapse.failed.all()
    assert collapse.outside_limits.all()
    assert not after.failed.any()
    assert after.voltage == pytest.approx(before.voltage)


def test_steps_that_depend_on_each_other_are_not_batched():
    plant = Plant(one_inverter(policy="droop", droop_p=1.0, storage_kw=80), step_hours=1.0)
    assert plant.batch_size == 1
    with pytest.raises(ValueError, match="one at a time"):
        plant.advance(IDLE, np.zeros((1, 2)), loads(plant, 1.0, 1.0))


@pytest.mark.parametrize("seed", range(8))
def test_switches_take_the_same_course_in_a_batch_as_step_by_step(tmp_path, seed):
    rng = np.random.default_rng(seed)
    while True:
        case = RandomCircuit.settling(rng, tmp_path, only_switches=True).write(tmp_path)
        if "RegControl" in case.read_text():
            break
    unit = {"bus": "b1", "rating_kva": 2000, "forecast_kw": 0, "policy": ("fixed", "volt_var")[seed % 2]}
    study = load_study({"network": {"case": case}, "inverter": [unit]})
    together, alone = Plant(study, step_hours=1.0), Plant(study, step_hours=1.0)
    load = loads(together, *(0.8 + 0.7 * np.sin(np.arange(40) / 4) + rng.normal(0, 0.05, 40)))
    pv = rng.uniform(0, 1, (1, 40)) * study.per_unit.inverters.rating
    batch, steps = together.advance(IDLE, pv, load), [alone.advance(IDLE, pv[:, [n]], load[:, [n]]) for n in range(40)]
    assert batch.switch_moves.any()
    assert batch.positions.tolist() == np.hstack([step.positions for step in steps]).tolist()
    assert batch.voltage == pytest.approx(np.hstack([step.voltage for step in steps]), abs=1e-6)
