"""On simulated plants drawn between half and twice the defaults. The benchmark repeats this at length."""

from functools import cache

import numpy as np
import pytest

from benchmarks import fit_study as study
from twin.spec.quantities import DAY, HOUR

# Hours of step test, and plants.
SIZES = {"decanter": (12, 20), "column": (3, 12), "separator": (1, 12), "wtp": (24, 16), "signal": (24, 60)}


@cache
def trials(kind):
    hours, plants = SIZES[kind]
    return [study.trial(kind, seed, hours * HOUR) for seed in range(1000, 1000 + plants)]


@pytest.mark.parametrize("kind", SIZES)
def test_intervals_hold_the_truth(kind):
    found = study.coverage(trials(kind))
    told, inside, _ = np.sum(list(found.values()), axis=0)
    assert told >= 0.9 * len(found) * len(trials(kind))
    assert inside >= 0.88 * told
    assert all(x.error < 0.15 for x in found.values() if not np.isnan(x.error)), found


@pytest.mark.parametrize(
    ("kind", "name", "share"),
    [
        ("decanter", "modes.low_feed", 0.05),
        ("column", "rising.b", 0.05),
        ("separator", "model.recirc_flow.gain", 0.02),
        ("wtp", "k12", 0.15),
        ("signal", "level_reference", 0.01),
    ],
)
def test_intervals_are_not_merely_wide(kind, name, share):
    estimates = [trial.fit[name] for trial in trials(kind)]
    assert np.median([(x.high - x.low) / 2 / abs(x.value) for x in estimates]) < share


@pytest.mark.parametrize("kind", SIZES)
def test_a_right_model_mostly_leaves_white_residuals(kind):
    checks = [check for trial in trials(kind) for check in trial.fit.checks]
    assert len(checks) >= len(trials(kind))
    assert np.mean([check.auto.passes for check in checks]) >= 0.75
    assert np.mean([all(x.passes for x in check.cross.values()) for check in checks]) >= 0.75


def fresh_errors(kind, seconds, plants):
    """The twin's mean errors on new data: with the defaults, the fitted file and the true values."""
    errors = []
    for plant, fit, _ in trials(kind)[:plants]:
        day = plant.run(np.random.default_rng(len(errors)), seconds)
        configs = plant.config, study.applied(plant.config, fit), study.true_config(plant)
        errors.append([study.twin_errors(config, day) for config in configs])
    return [{name: np.mean([x[name] for x in row]) for name in row[0]} for row in zip(*errors, strict=True)]


def test_the_fitted_decanter_follows_a_fresh_day():
    defaults, fitted, true = fresh_errors("decanter", DAY, 2)
    assert fitted["tau0"] < 1.5 * true["tau0"] < defaults["tau0"]
    assert fitted["wrong mode"] < true["wrong mode"] + 0.01
    assert fitted["drift alerts"] == 0


def test_the_fitted_column_follows_fresh_hours():
    defaults, fitted, true = fresh_errors("column", 3 * HOUR, 2)
    assert fitted["turbidity"] < 1.1 * true["turbidity"] < defaults["turbidity"]
    assert fitted["wrong mode"] < 0.03


def test_the_fitted_separator_follows_a_fresh_hour():
    defaults, fitted, true = fresh_errors("separator", HOUR, 3)
    assert fitted["heavy_density"] < 1.1 * true["heavy_density"] < defaults["heavy_density"]
    assert fitted["drift alerts"] == 0


def test_the_fitted_wtp_follows_a_fresh_day():
    defaults, fitted, _ = fresh_errors("wtp", DAY, 3)
    assert fitted["k12"] < 0.01 < defaults["k12"]  # a tenth of the defaults
    assert fitted["k3"] < 0.3 < defaults["k3"]
    assert fitted["si"] < 0.02
    assert fitted["drift alerts"] < 0.5  # one day leaves k3 uncertain by half of its band
