"""A rough response of the column, and the step tests that `fit` asks for, sized from the record."""

import math

import numpy as np

from twin.arrays import Array
from twin.identify import identifiability, lags, noise, step_detection
from twin.identify.record import Mask, Record
from twin.spec.quantities import spoken
from twin.units.column.config import Config

SETTLING = 4  # time constants
CHANGE, CLEAR = 0.1, 20  # a step should move the turbidity by this share, and by so many times its noise
USUAL_STEP, LARGEST_STEP = 0.1, 0.25  # of a pump's usual setting; three of the largest leave it running
MORE = 1.5  # than a test that was not enough, in step and in hold: over three times the information
AGREE = 2.0  # a factor; the paper's two directions differ by 1.5


def modelled(config: Config) -> lags.Guess:
    """The plant file's response to the input, as the mean of the two directions."""
    both = [(x.gain, -1 / math.log(x.a), x.delay) for x in (config.rising, config.falling)]
    gain, time_constant, delay = np.mean(both, axis=0).tolist()
    return lags.Guess(gain or config.rising.gain, time_constant, delay)


def evenly_stepped(record: Record) -> Mask:
    """The ticks of any planned test of the discharge pump, whether or not the turbidity answers it."""
    stepped, bands = np.zeros(len(record), bool), (*step_detection.BANDS, step_detection.FINE_BAND)
    for series in step_detection._series(record.signals["discharge_pump"], bands) if record else ():
        stepped[series.span] |= step_detection._is_even(series)
    return stepped


def tested(config: Config, record: Record) -> lags.Guess | None:
    """The response that the step test shows, whatever the feed did meanwhile. None if it shows none."""
    test = record.experiment
    y, feed, discharge = (test.signals[name] for name in config.SIGNALS)
    if not record.test or identifiability.unfit({"": y}):
        return None
    found = lags.search(test, y, [-discharge, feed])[0][0]
    return found if found.gain * config.rising.b > 0 else None


def agreed(config: Config, record: Record, theta: Array) -> lags.Guess | None:
    """The response of a trial fit, if it is good enough to size a test by: its two directions agree."""
    _, a, delays, b = theta.reshape(2, 4).T
    gains, time_constants = b / (1 - a), -1 / np.log(a)
    if (b * config.rising.b <= 0).any() or time_constants.max() > len(record) / SETTLING:
        return None
    if any(np.abs(x).max() > AGREE * np.abs(x).min() for x in (gains, time_constants)):
        return None
    return lags.Guess(float(gains.mean()), float(time_constants.max()), float(delays.max()))


def discharge_test(config: Config, record: Record, response: lags.Guess | None) -> str:
    """After a test that wasn't enough, the next has larger steps, longer holds, or both."""
    usual = _usual(record, "discharge_pump") or config.discharge_pump_limits[1] / 2
    change = _change(config, record)
    step = change / abs(response.gain) if response else USUAL_STEP * usual
    hold, opening = _hold(config, response), "Step test:"
    if record and (given := step_detection.given(record, "discharge_pump")):
        opening = f"The step test in the record ({given.text('Hz')}) was not enough. Repeat it:"
        step, hold = max(step, MORE * given.size), max(hold, MORE * given.hold)
    elif record.test:
        opening = "The step test in the record was not enough. Repeat it:"
    return (
        f"{opening} with the controller in manual and the feed steady, lower the discharge pump three times "
        f"by about {min(step, LARGEST_STEP * usual):.2g} Hz, then raise it three times, holding each level "
        f"for {spoken(hold)}. Each step should move the turbidity by {change:.2g} or more, and each hold "
        "should let it level off."
    )


def feed_test(config: Config, record: Record, response: lags.Guess | None) -> str:
    """The controller may stay in automatic: the weight shows in how far it moves the discharge pump."""
    step = USUAL_STEP * (_usual(record, "feed_pump") or config.discharge_pump_limits[1] / 2)
    return (
        "If the feed changes in normal running, add an export in which the feed pump goes up and down by "
        f"about {step:.2g} Hz four times, holding each level for {spoken(2 * _hold(config, response))}. "
        "The controller can stay in automatic."
    )


def _hold(config: Config, response: lags.Guess | None) -> float:
    _, time_constant, delay = response or modelled(config)
    return config.period * (SETTLING * time_constant + delay)


def _usual(record: Record, pump: str) -> float:
    return abs(float(np.median(record.signals[pump]))) if record else 0.0


def _change(config: Config, record: Record) -> float:
    """The change of turbidity that stands clear of its noise."""
    y = record.signals["turbidity"][np.isfinite(record.signals["turbidity"])]
    if len(y) < identifiability.LEAST_SAMPLES:
        return CHANGE * config.scale
    white = noise.robust_sd(np.diff(y)) / math.sqrt(2)
    return max(CHANGE * abs(float(np.median(y))), CLEAR * white) or CHANGE * config.scale
