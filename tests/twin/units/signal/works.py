"""A simulated water works' export: nine tags, a row a minute, and nothing Gaussian about it.

Each tag has a season, a daily cycle, wander over hours and days whose strength itself wanders, heavy-tailed
noise, spikes, harmless bumps with Pareto sizes, and rounding. Probes are recalibrated, and flows are
switched. The record has gaps, blank cells, and minutes in which the logger writes zeros. An event lasts about
half an hour, and moves one to three of the probes. Every size varies with the seed.
"""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
from scipy.signal import lfilter

START = datetime(2025, 3, 1, tzinfo=UTC)
DAY = 1440
TAGS = {  # level, the sd of its wander over hours, rounding, and sort
    "temperature": (9.0, 0.05, 0.1, "water"),
    "chlorine_in": (0.30, 0.006, 0.01, "probe"),
    "chlorine_out": (0.20, 0.005, 0.001, "probe"),
    "ph": (7.9, 0.015, 0.01, "probe"),
    "redox": (720.0, 1.5, 1.0, "probe"),
    "conductivity": (420.0, 1.5, 1.0, "probe"),
    "turbidity": (0.05, 0.002, 0.001, "probe"),
    "flow_in": (1500.0, 25.0, 1.0, "flow"),
    "flow_out": (900.0, 15.0, 1.0, "flow"),
}


def wander(rng, rows, minutes, degrees=4):
    """Unit variance, forgetting over so many minutes."""
    keep, shocks = np.exp(-1 / minutes), rng.standard_t(degrees, rows) * np.sqrt(1 - 2 / degrees)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], shocks)


def moments(rng, rows, every_days):
    return rng.integers(0, rows, rng.poisson(rows / DAY / every_days))


def add_pulse(values, start, length, size, edge):
    shape = np.interp(np.arange(length), [0, edge * length, (1 - edge) * length, length], [0, 1, 1, 0])
    values[start : start + length] += size * shape[: len(values) - start]


def healthy(rng, rows, sort):
    """In units of the wander over hours."""
    days, rough = np.arange(rows) / DAY, np.exp(0.35 * wander(rng, rows, 3 * DAY, 30))
    x = rough * wander(rng, rows, rng.uniform(60, 400)) + rng.uniform(1, 4) * wander(rng, rows, 5 * DAY)
    x += rng.uniform(2, 60 if sort == "water" else 10) * np.sin(2 * np.pi * (days / 365 + rng.random()))
    cycle = np.sin(2 * np.pi * (days + rng.random())) + 0.4 * np.sin(4 * np.pi * (days + rng.random()))
    x += rng.uniform(0, 8 if sort == "flow" else 3) * cycle * (1 - 0.3 * (days % 7 >= 5))
    x += rng.uniform(0.1, 0.5) * rough * rng.standard_t(3, rows)
    spikes = moments(rng, rows, 1)
    x[spikes] += rng.normal(0, 30, len(spikes))
    for start in moments(rng, rows, 1.5):
        add_pulse(x, start, rng.integers(3, 60), rng.choice([-1, 1]) * (1 + rng.pareto(2.5)), 0.4)
    for start in moments(rng, rows, {"probe": 45, "flow": 3, "water": 1e9}[sort]):
        if sort == "flow":
            x[start : start + rng.integers(90, 900)] += rng.choice([-1, 1]) * rng.uniform(6, 12)
        else:
            x[start:] += rng.normal(0, 4) * np.exp(-np.arange(rows - start) / (20 * DAY))
    return x


def record(seed, days):
    """The export, and each event's (start, end)."""
    rng, rows = np.random.default_rng(seed), days * DAY
    tags = {tag: healthy(rng, rows, sort) for tag, (*_, sort) in TAGS.items()}
    probes, events = [tag for tag in TAGS if TAGS[tag][-1] == "probe"], []
    liable = rng.dirichlet(np.full(len(probes), 2.0))
    for start in sorted(moments(rng, rows - 90, 2.5).tolist()):
        length = int(rng.integers(15, 50))
        for tag in rng.choice(probes, rng.integers(1, 4), replace=False, p=liable):
            size = rng.choice([-1, 1]) * rng.lognormal(np.log(6), 0.8)
            add_pulse(tags[tag], start, length, size, rng.uniform(0.05, 0.5))
        events.append((START + timedelta(minutes=start), START + timedelta(minutes=start + length)))
    table = np.array([np.round((x + sd * tags[t]) / step) * step for t, (x, sd, step, _) in TAGS.items()])
    table, kept = np.maximum(table, 0).round(6), np.ones(rows, bool)
    for start in moments(rng, rows, 12):
        table[rng.random(len(TAGS)) < 0.8, start : start + rng.integers(1, 30)] = 0
    for start in moments(rng, rows, 10):
        table[:, start : start + int(rng.lognormal(np.log(15), 1.5))] = np.nan
    for start in moments(rng, rows, 20):
        kept[start : start + int(rng.lognormal(np.log(60), 1.5))] = False
    times = pl.datetime_range(START, START + timedelta(minutes=rows - 1), "1m", eager=True)
    frame = pl.DataFrame({"time": times, **dict(zip(TAGS, table, strict=True))})
    return frame.fill_nan(None).filter(kept), events
