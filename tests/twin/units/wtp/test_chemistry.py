import numpy as np
import pytest

from twin.units.wtp.chemistry import Water, ph, ph_of_many, saturation_index


@pytest.mark.parametrize(("pairs", "expected"), [(False, (8.0763, 0.7210)), (True, (7.9794, 0.5989))])
def test_the_reference_water(pairs, expected):
    water = Water(ion_pairs=pairs).at(15)
    assert (ph(3.7, -0.05, water), saturation_index(3.7, -0.05, water)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("source", "pairs", "span", "ph_limit", "si_limit"),
    [
        ("phreeqc_nopairs", False, (0, 14), 0.01, 0.03),
        ("phreeqc", True, (0, 14), 0.05, 0.04),
        ("phreeqc", True, (7.4, 8.6), 0.03, 0.02),
        ("pyco2sys_I0", False, (0, 14), 0.002, None),
    ],
)
def test_against_phreeqc_and_pyco2sys(shared, source, pairs, span, ph_limit, si_limit):
    table = np.genfromtxt(shared / "models" / "ph_reference.csv", delimiter=",", names=True)
    rows = table[(span[0] <= table["pH_phreeqc"]) & (table["pH_phreeqc"] <= span[1])]
    assert len(rows) >= 92
    for row in rows:
        m, p, celsius, strength, calcium = row.item()[:5]
        water = Water(strength if si_limit else 0.0, calcium, pairs).at(celsius)
        assert ph(m, p, water) == pytest.approx(row[f"pH_{source}"], abs=ph_limit)
        if si_limit:
            assert saturation_index(m, p, water) == pytest.approx(row[f"SI_{source}"], abs=si_limit)


@pytest.mark.parametrize("pairs", [False, True])
def test_more_acid_always_lowers_the_ph_far_outside_the_usual_range(pairs):
    water = Water(ion_pairs=pairs).at(15)
    curve = [ph(3.7 - dose, -0.05 - dose, water) for dose in np.linspace(-6, 8, 500)]
    assert np.all(np.diff(curve) < 0)
    assert curve[0] > 11 and curve[-1] < 3


@pytest.mark.parametrize("pairs", [False, True])
@pytest.mark.parametrize("spread", [0.001, 0.03, 1.0])
def test_a_cloud_of_waters_gets_each_ones_ph(pairs, spread):
    water, (m, p) = (
        Water(ion_pairs=pairs).at(15),
        np.random.default_rng(0).normal([[3.5], [-0.15]], spread, (2, 500)),
    )
    assert ph_of_many(m, p, water) == pytest.approx(
        [ph(*one, water) for one in zip(m, p, strict=True)], abs=1e-4
    )
