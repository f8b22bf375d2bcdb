"""The column's targets on one settler that is not the model. benchmarks/unlike/column.py has ten."""

import numpy as np
import pytest

from replay.closed_loop import rehearse
from replay.realistic import Scenario
from tests.twin.units.column.support import predicted, pump_moves
from tests.unlike import commission
from twin.identify.simulation.scenario import Upset
from twin.spec.quantities import HOUR

SEED, CLEAN, KEYS = 3, ("fouling",), {"period": "2s"}


@pytest.fixture(scope="module")
def commissioned():
    return commission("column", SEED, healthy=12 * HOUR, keys=KEYS)


def test_one_export_is_split_into_its_test_and_its_healthy_running(commissioned):
    config = commissioned.config
    assert "as a step test, and 1" in commissioned.said
    assert config.fitted.period == 2
    assert config.wander["offset"].hours > 0


def test_followed_advice_holds_the_limits_quietly_and_as_predicted(commissioned):
    run = rehearse(commissioned.config, Scenario(SEED, CLEAN), 5 * HOUR, follow=True)
    assert run.coverage > 0.99
    assert run.within(run.advised) >= 0.99
    assert pump_moves(run) < 0.2
    assert not run.fired
    assert predicted(run).share == pytest.approx(run.within(run.advised), abs=0.1)
    assert predicted(run, checked=False).share is None


def test_worse_settling_is_told(commissioned):
    scenario = Scenario(SEED, CLEAN, faults=[Upset("settling", -0.3, 2 * HOUR)])
    run = rehearse(commissioned.config, scenario, 3 * HOUR, follow=False)
    assert run.delay("offset_drift", 2 * HOUR, "up") < HOUR
    assert all(told.second > 2 * HOUR for told in run.fired)


def test_a_lab_sample_exposes_a_fouled_probe(commissioned):
    run = rehearse(commissioned.config, Scenario(SEED, sizes={"fouling": 9.0}), 11.5 * HOUR, follow=True)
    before, after = run.seconds < 10.9 * HOUR, run.seconds > 11.1 * HOUR  # the result comes at 11:00
    assert run.within(before) < 0.7
    assert "COL1.TURBIDITY" in next(x.message for x in run.fired if x.alert == "turbidity_lab_mismatch")
    assert set(run.status[after]) == {"untrusted"}
    errors = np.abs(run.estimates["turbidity"] - run.truth["turbidity"])
    assert np.all(errors[after] < 1.96 * run.estimates["turbidity_sd"][after])
