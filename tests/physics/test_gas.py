"""The gas's compressibility, against GERG-2008."""

import pytest

from gtnep_hpc.physics.gas import Composition
from tests.support.real_gas import GASES, blend, molar_mass_and_calorific, state


@pytest.mark.parametrize("name", GASES)
@pytest.mark.parametrize("hydrogen", [0, 0.2, 0.5, 1])
def test_z_is_within_one_percent_of_gerg_2008(name, hydrogen):
    gas = Composition.of(*molar_mass_and_calorific(GASES[name]))
    for kelvin in (273.15, 283.15, 303.15):
        for bar in (2, 16, 40, 70, 100):
            true = state(blend(GASES[name], hydrogen), bar * 1e5, kelvin).z
            assert gas.compressibility(bar * 1e5, kelvin, hydrogen) == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize("name", GASES)
@pytest.mark.parametrize("hydrogen", [0.3, 1])
def test_a_blend_is_known_by_its_gravity_and_calorific_value(name, hydrogen):
    shares = blend(GASES[name], hydrogen)
    ours = Composition.of(*molar_mass_and_calorific(shares)).compressibility(70e5, 283.15)
    assert ours == pytest.approx(state(shares, 70e5, 283.15).z, rel=0.012)


def test_the_calorific_value_tells_the_inert_share():
    gas = Composition.of(*molar_mass_and_calorific(GASES["low-calorific"]))
    assert gas.inert == pytest.approx(0.143 + 0.009, abs=0.01)


@pytest.mark.parametrize("name", GASES)
def test_without_a_calorific_value_z_is_not_too_low(name):
    molar_mass, _ = molar_mass_and_calorific(GASES[name])
    ours = Composition.of(molar_mass, None).compressibility(70e5, 283.15)
    assert ours > 0.995 * state(GASES[name], 70e5, 283.15).z


@pytest.mark.parametrize(("molar_mass", "calorific"), [(0.044, 50.3e6), (0.044, None), (0.1, 1e6)])
def test_a_heavy_gas_is_never_taken_for_a_liquid(molar_mass, calorific):
    assert 0.5 < Composition.of(molar_mass, calorific).compressibility(70e5, 283.15) < 1.05
