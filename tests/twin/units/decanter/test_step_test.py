"""What `fit` makes of a step test that isn't enough, and the test that it then asks for."""

import re

import numpy as np
import pytest

from tests.twin.support import configure
from tests.twin.units.decanter.trials import SLOW, named_test
from tests.unlike import commission
from twin.identify import step_detection
from twin.identify.record import Record
from twin.spec.quantities import DAY, HOUR, MINUTE
from twin.units.decanter.model import discretise
from twin.units.decanter.study.step_test import plan


def test_a_test_during_which_the_feed_wanders_is_not_refuted():
    assert not commission("decanter", 24, healthy=DAY).config.has_default_gain


def test_without_dynamics_healthy_running_still_gives_the_modes_and_the_wander():
    config, _, said = commission("decanter", 20, healthy=2 * DAY)
    assert config.has_default_gain
    assert len(config.mode_flows) == 2 and config.wander["tau0"].hours
    assert "held for 4 min, wasn't enough" in said


def test_the_test_that_is_named_for_a_large_slow_decanter_succeeds():
    keys = {"period": "30s", "diff_speed_limits": [2, 25]}
    first = commission("decanter", 1, healthy=DAY, keys=keys, **SLOW)
    assert first.config.has_default_gain
    assert "is missing" not in first.said and re.search("steps of 1 rpm held for 15 min", first.said)
    second = commission("decanter", 1, healthy=2 * DAY, keys=keys, **named_test(first.said))
    assert discretise(second.config).gain == pytest.approx(-0.8 * 2200 / 12, rel=0.4)


def test_the_holds_follow_the_time_that_the_bowl_takes_to_fill():
    torque = 2700 - 2200 * np.exp(-np.arange(0, 6 * HOUR, 10) / (29 * MINUTE))
    record = Record.regular(10, {"torque": torque, "diff_speed": np.full(len(torque), 10.0)})
    assert plan(configure("decanter"), record) == (10, 1.5, HOUR, None)


def test_a_controllers_rounded_moves_are_no_step_test():
    speed = np.round(4 + np.cumsum(np.random.default_rng(0).normal(0, 0.004, 20_000)), 1)
    assert step_detection.given(Record.regular(10, {"diff_speed": speed}), "diff_speed") is None
