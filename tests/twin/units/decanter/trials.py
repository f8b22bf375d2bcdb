"""Trials on the decanter that is not the model. The tests run short ones, and the benchmark long ones."""

import math
import re

import numpy as np

from replay.closed_loop import rehearse
from replay.realistic import START, Scenario
from twin.identify.simulation.scenario import Upset
from twin.spec.quantities import DAY, HOUR, MINUTE

# A large machine that runs day and night, with a step test that would suit a small one.
SLOW = {
    "off": ("night_stop", "flush"),
    "sizes": {"lag": 40 * MINUTE, "usual_speed": 12, "idle": 500}
    | {"test_step": 0.5, "test_hold": 15 * MINUTE, "test_steps": 20},
}
VARYING = {"feed_swing": 0.15, "test_hold": 15 * MINUTE}
# Ways in which a historian stores the speed, and in which water passes the feed meter.
COMPRESSED = {
    "swinging door": {"speed_compression": 0.2},
    "deadband": {"speed_deadband": 0.5},
    "every 10 min": {"speed_interval": 10 * MINUTE},
}
WASHED = {"after each stop": {"wash": 15 * MINUTE}, "with no stop": {"wash": 15 * MINUTE, "flush": 0}}


def named_test(said):
    """`SLOW`, with the step test that `fit` has asked for."""
    step, steps, hold, unit = re.search(r"by (\S+) rpm .*?, (\d+) times .*? for (\S+) (min|h)", said).groups()
    hold = float(hold) * (MINUTE if unit == "min" else HOUR)
    return SLOW | {
        "sizes": SLOW["sizes"] | {"test_step": float(step), "test_steps": int(steps), "test_hold": hold}
    }


def advice(config, seed, seconds, **plant):
    """Followed, and under the PI on the same ticks of the same days. The scorecard sees the PI's run."""
    followed, own = (rehearse(config, Scenario(seed, **plant), seconds, follow) for follow in (True, False))
    within = followed.within(followed.advised)
    peaks = tuple(run.truth["torque"][run.running].max() for run in (followed, own))
    predicted = own.prediction().share
    return {
        "within": (within, own.within(followed.advised)),
        "peak": peaks,
        "peak_ratio": peaks[0] / peaks[1],
        "coverage": followed.coverage,
        "scorecard": math.nan if predicted is None else abs(predicted - within),
    }


def fault_delay(config, seed, trial):
    """Seconds until a cake 30% stiffer or softer is reported, with its sign. It comes on day 2, by 14:00."""
    start = DAY + HOUR * np.random.default_rng([seed, trial]).uniform(5, 14)
    size, direction = (-0.3, "down") if trial % 2 else (0.3, "up")
    days = START + (40 + 2 * trial) * 86_400_000
    run = rehearse(config, Scenario(seed, faults=[Upset("cake", size, start)], start=days), 2 * DAY, False)
    return run.delay("tau0_drift", start, direction)
