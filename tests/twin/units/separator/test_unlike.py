"""The documented path on one plant that is not the model. benchmarks/unlike has ten."""

import numpy as np
import pytest

from replay.closed_loop import rehearse
from replay.realistic import Scenario
from tests.twin.units.separator import trials
from tests.unlike import commission, unfitted
from twin.spec.quantities import HOUR
from twin.units.separator.study.unlike import SIZES

SEED = 11


@pytest.fixture(scope="module")
def config():
    return commission("separator", SEED, sizes={"batch_hours": 1.5}, healthy=4 * HOUR).config


def test_followed_it_holds_the_density_and_the_scorecard_said_so(config):
    found = trials.followed(config, SEED, batches=1)
    assert found["within"][0] > 0.9 and found["coverage"] > 0.75
    assert found["recirculation"] < 1.25
    assert found["scorecard"] < 0.1 and found["minutes_left"] < 0.1


def test_a_healthy_batch_raises_nothing_and_worse_yeast_is_told(config):
    assert trials.false_alerts(config, SEED, batches=1) == []
    assert trials.fault_delays(config, SEED, onsets=[50])[0] < 60


def test_with_every_mismatch_off_the_default_model_will_do():
    off = [name for name, size in SIZES.items() if size.off is not None]
    rehearsal = rehearse(unfitted("separator"), Scenario(SEED, off), HOUR / 2, True)
    assert rehearsal.coverage > 0.97 and rehearsal.within(rehearsal.advised) == 1
    assert np.nanmax(rehearsal.estimates["misfit"]) < 0.5
