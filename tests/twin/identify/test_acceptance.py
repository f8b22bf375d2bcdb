"""A fit never writes what its own validation refutes."""

import numpy as np
import pytest

from benchmarks import fit_plants as plants
from tests.twin.support import configure
from twin.identify import acceptance, wording
from twin.identify.commissioning import commission
from twin.identify.record import Record
from twin.identify.result import Check, Correlation, Estimate, Fit
from twin.spec.quantities import HOUR

TORQUE = np.linspace(1000, 3600, 100)


def commissioned(config, signals):
    return commission(config, Record.regular(float(config.period), {x: signals[x] for x in config.tags}))


def sifted(simulation=50.0, before=20.0, **values):
    config, values = configure("decanter"), {"c": -500.0, "torque_sd": 100.0} | values
    estimates = [
        Estimate((key,), "", getattr(config, key), x, x - 20, x + 20, test="Step it.")
        for key, x in values.items()
    ]
    white = Correlation(np.zeros(1), 0.1)
    check = Check("torque", "", TORQUE, TORQUE, TORQUE > 0, {}, simulation, before, False, white, {})
    fit = Fit(estimates, values, [check], notes=["A new `c` is written."])
    return acceptance.sifted(config, Record.regular(10, {"torque": TORQUE}), fit)


def test_what_the_validation_bears_out_is_written():
    assert sifted().changes == {"c": -500, "torque_sd": 100}
    assert sifted().notes


def test_an_old_file_that_wins_from_within_the_intervals_is_confirmed():
    fit = sifted(before=60.0, c=-650.0, torque_sd=255.0)
    assert fit.changes == {}
    assert [x.verdict for x in fit.estimates] == ["confirmed"] * 2


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"simulation": -73.0, "before": -90.0}, "worse than its mean"),
        ({"before": 60.0}, "and the old file at 60.0%"),
        ({"simulation": np.nan}, "can't test the fit"),
        ({"torque_sd": 13_400.0}, "larger than the signal"),
        ({"target_torque": 2.7}, "can't be right"),
    ],
    ids=str,
)
def test_what_it_refutes_is_left_out_with_the_reason_and_a_test(fault, reason):
    fit = sifted(**fault)
    (said,) = wording.remedies(fit.estimates)
    assert fit.changes == {}
    assert not fit.notes
    assert fit["c"].value == fit["c"].old
    assert said.startswith("Left out c, torque_sd") and reason in said and said.endswith("Step it.")


@pytest.mark.parametrize(("kind", "hours"), [("decanter", 12), ("column", 2), ("separator", 1), ("wtp", 24)])
def test_an_output_that_answers_the_wrong_way_changes_nothing(kind, hours):
    plant = plants.PLANTS[kind](rng := np.random.default_rng(1))
    signals = plant.run(rng, hours * HOUR).signals
    outputs = [name for name in plant.config.tags if plant.config.SIGNALS[name].measured]
    fit = commissioned(plant.config, signals | {x: 2 * signals[x].mean() - signals[x] for x in outputs})
    assert fit.changes == {}
    assert all(estimate.remedy for estimate in fit.estimates)


@pytest.mark.parametrize("period", [10, 3600])
@pytest.mark.parametrize("seed", [0, 4])
def test_hourly_rows_of_a_decanter_under_control_change_nothing(seed, period):
    """Its controller raises the speed with the torque, so the gain seems to have the wrong sign."""
    rng, each = np.random.default_rng(seed), 3600 // period
    speed = np.round(6 + plants.correlated(rng, 240, 1.5, 0.9), 1)
    torque = np.full(240 * each, np.nan)
    torque[::each] = np.clip(900 + plants.correlated(rng, 240, 600, 0.9) + 150 * speed, 100, 3600)
    config = configure("decanter", period=f"{period}s")
    fit = commissioned(config, {"torque": torque, "diff_speed": np.repeat(speed, each)})
    assert fit.changes == {}
    assert each == 1 or "A step test is missing" in fit.notes[0]  # a row is no step
