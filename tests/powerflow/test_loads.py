import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from admm_grid.arrays import take
from admm_grid.network.circuit import Law, Legs, constant_power, law_row
from admm_grid.powerflow.loads import leg_power

OWN = {Law.EXPONENTIAL: (0.5, 3), Law.ZIP: (0.2, 0.3, 0.5, 1, 0, 0, 0.6), Law.FIXED_Q: (0, 1), Law.STEPPED: (0.5,)}


def legs_of(law, parameters):
    zeros, ones = np.zeros(len(law), dtype=np.intp), np.ones(len(law))
    return Legs(zeros, zeros, zeros - 1, ones, ones, np.array(law), np.array(parameters))


EVERY_LAW = legs_of(list(Law), [law_row(0.5, 0.8, 1.25, *OWN.get(law, ())) for law in Law])


@pytest.mark.parametrize(
    ("law", "v_pu", "expected"),
    [
        (Law.POWER, 0.9, 1 + 1j),
        (Law.POWER, 1.5, 1.44 + 1.44j),
        # Halfway from v_low to v_min, the current is halfway from 0.5 to 1/0.8.
        (Law.POWER, 0.65, 0.65 * 0.875 * (1 + 1j)),
        (Law.POWER, 0.4, 0.16 + 0.16j),
        (Law.IMPEDANCE, 0.7, 0.49 + 0.49j),
        (Law.CURRENT, 0.9, 0.9 + 0.9j),
        (Law.CURRENT, 1.5, 1.8 + 1.8j),
        (Law.EXPONENTIAL, 0.81, 0.9 + 0.531441j),
        (Law.ZIP, 0.9, 0.932 + 0.81j),
        (Law.ZIP, 0.55, 0),
        (Law.FIXED_Q, 0.6, 0.5625 + 0.36j),
    ],
)
def test_hand_calculations(law, v_pu, expected):
    drawn = leg_power(take(EVERY_LAW, np.array([law])), np.array([[1 + 1j]]), np.array([[v_pu]]))
    assert drawn.item() == pytest.approx(expected, abs=1e-12)


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_a_batch_is_its_legs_and_samples_one_by_one_and_linear_in_power(seed):
    random = np.random.default_rng(seed)
    legs = take(EVERY_LAW, random.integers(len(Law), size=8))
    # Column-major, as the products of sparse matrices can be.
    v_pu = random.uniform(0, 1.5, (3, 8)).T
    power = random.normal(size=(8, 3)) + 1j * random.normal(size=(8, 3))
    before = power.copy(), v_pu.copy()
    for (row, sample), drawn in np.ndenumerate(leg_power(legs, power, v_pu)):
        unit = leg_power(take(legs, np.array([row])), np.array([[1 + 1j]]), np.array([[v_pu[row, sample]]])).item()
        nominal = power[row, sample]
        assert drawn == pytest.approx(unit.real * nominal.real + 1j * unit.imag * nominal.imag)
    assert np.array_equal(before, (power, v_pu))


def test_constant_power_holds_at_any_voltage():
    power = np.full((2, 4), 3 - 2j)
    assert np.array_equal(leg_power(legs_of(*constant_power(2)), power, np.tile([0, 1e-9, 1, 1e9], (2, 1))), power)


@pytest.mark.parametrize("shape", [(0, 5), (len(Law), 0)])
def test_no_legs_or_no_samples(shape):
    legs = take(EVERY_LAW, slice(shape[0]))
    assert leg_power(legs, np.ones(shape, dtype=complex), np.ones(shape)).shape == shape
