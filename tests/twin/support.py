"""Drive a unit's mathematics directly, without events or a log."""

import math
from typing import NamedTuple

import numpy as np

from twin import kinds
from twin.core.unit import Unit
from twin.plant import unit_from_data

MODES = {"low_feed": 5450, "high_feed": 6050}
VARIANTS = {
    "decanter": ("decanter", {"modes": MODES}),
    "decanter-paper": ("decanter", {"modes": MODES, "estimator": "paper", "selector": "paper"}),
    "decanter-no-modes": ("decanter", {}),
    "column": ("column", {}),
    "separator": ("separator", {}),
    "separator-notch": ("separator", {"ripple_filter": "notch", "preset": "paper"}),
    "wtp": ("wtp", {}),
    "wtp-bias-pairs": ("wtp", {"learn_bias": True, "ion_pairs": True}),
    "wtp-wanders": ("wtp", {"wanders": True, "plug_flow": 0.8, "probe_lag": 120, "k3_band": 0.2}),
    "wtp-cascade": ("wtp", {"estimator": "cascade", "particles": 50}),
    "wtp-paper": ("wtp", {"estimator": "paper", "particles": 30}),
    "signal": ("signal", {}),
}
WTP_INPUTS = {"flow": 3600.0, "acid_dose": 0.2, "ammonium": 0.02, "temperature": 15.0}


def configure(kind, optional=(), **keys):
    """A unit whose tags are named like its signals."""
    signals = kinds.find(kind).config.SIGNALS
    tags = {name: name for name, signal in signals.items() if signal.required or name in optional}
    return unit_from_data("unit", {"kind": kind, **keys, "tags": tags | keys.get("tags", {})})


def simulate(config, seconds, seed=0, upsets=()):
    simulator = kinds.find(config.kind).simulator().Simulator(config, np.random.default_rng(seed), upsets)
    return simulator.run(np.arange(0, seconds, config.period))


class Trace(NamedTuple):
    estimates: dict
    modes: np.ndarray
    advice: list
    status: list
    alerts: list  # (seconds, Alert)

    def fired(self, name=None):
        """When alerts fired: the times for one name, or (time, name) for every drift."""
        firing = [(time, alert.name) for time, alert in self.alerts if alert.state == "firing"]
        if name:
            return [time for time, other in firing if other == name]
        return [(time, other) for time, other in firing if other.endswith("_drift")]

    def switches(self):
        known = np.flatnonzero(self.modes != "")
        return known[1:][self.modes[known[1:]] != self.modes[known[:-1]]]


def drive(config, signals, unit=None, first_tick=0):
    """`signals` maps each tag to an array or a constant, with NaN where a sample is missing."""
    unit = unit or Unit(config)
    rows = np.column_stack(np.broadcast_arrays(*(signals[channel.tag] for channel in config.channels())))
    estimates, modes, advice, status, alerts = [], [], [], [], []
    for tick, row in enumerate(rows.astype(float).tolist(), first_tick):
        outcome = unit.tick(tick * config.period.ms, row, ())
        estimates.append(outcome.estimates)
        modes.append(unit.modes.mode or "")
        advice.append(outcome.advice)
        status.append(outcome.status)
        if unit.alerts.changes:
            alerts += [(tick * config.period, alert) for alert in unit.alerts.changes]
            unit.alerts.changes.clear()
    assert all(alert.name != "twin_failed" for _, alert in alerts), alerts
    columns = {name: np.array([row[name] for row in estimates]) for name in config.ESTIMATES}
    return Trace(columns, np.array(modes), advice, status, alerts)


def rmse(errors):
    return math.sqrt(np.mean(np.square(errors)))
