"""Simulated trials of the drift alerts, with the defaults. The tests run a few, and the benchmark many."""

import math

import numpy as np

from tests.twin.support import MODES, configure, drive
from twin import kinds
from twin.core.unit import Unit
from twin.identify.simulation.scenario import Upset
from twin.spec.quantities import DAY, HOUR

KIND_OF = {
    "tau0": "decanter",
    "k12": "wtp",
    "k3": "wtp",
    "offset": "column",
    "density_bias": "separator",
    "level": "signal",
}
# From torque alone, a drift toward another mode's level looks like that mode. So the decanter's detection is
# tried with the feed flow to name the mode, and with a single mode.
WITH_FLOW = {"optional": ["feed_flow"], "mode_flows": {"low_feed": 19, "high_feed": 23}}
ONE_MODE = {"modes": {"low_feed": 5450}}


def default_unit(kind, **keys):
    modes = {"modes": MODES} if kind == "decanter" else {}
    return configure(kind, running={"tag": "on", "above": 0.5}, **modes | keys)


def drift_alerts(config, days, seed, upsets=(), troubled=False):
    """(seconds, name) of each drift alert, a day at a time. A troubled plant has stops and gaps as well."""
    rng, unit = np.random.default_rng(seed), Unit(config)
    simulator = kinds.find(config.kind).simulator().Simulator(config, rng, upsets)
    for day in range(math.ceil(days)):
        seconds = np.arange(day * DAY, min(day + 1, days) * DAY, config.period)
        signals = simulator.run(seconds).signals | {"on": np.ones(len(seconds))}
        if troubled:
            stop, gap = (np.abs(seconds - rng.choice(seconds)) < rng.uniform(0, HOUR) for _ in range(2))
            signals["on"][stop] = 0
            for name in (name for name, signal in config.SIGNALS.items() if signal.measured):
                signals[name][gap | (rng.random(len(seconds)) < 0.01)] = math.nan
        yield from drive(config, signals, unit, round(seconds[0] / config.period)).fired()


def false_alerts(kind, days, seed, **keys):
    return list(drift_alerts(default_unit(kind, **keys), days, seed, troubled=True))


def detection(parameter, size, seed, ramp=0.0, **keys):
    """Minutes from a change until its alert, and whether it alone was named within twelve hours more.

    The change comes at a random time after the two days in which references are learnt.
    """
    config = default_unit(KIND_OF[parameter], **keys)
    learning = 0.05 if config.kind == "decanter" or f"{parameter}_reference" in keys else 2.1
    start = DAY * (learning + np.random.default_rng([seed, 1]).uniform(0, 0.5))
    days = (start + ramp + 12 * HOUR) / DAY
    alerts = list(drift_alerts(config, days, seed, [Upset(parameter, size, start, ramp=ramp)]))
    own = [time for time, name in alerts if name == f"{parameter}_drift" and time >= start]
    return (own[0] - start) / 60 if own else math.inf, {name for _, name in alerts} == {f"{parameter}_drift"}
