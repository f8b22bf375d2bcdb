"""Decanters that the default model doesn't describe, seen as a slow historian shows them."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest

from tests.twin.support import MODES, configure, simulate
from twin.core.unit import Unit
from twin.plant import parse_plant
from twin.spec.quantities import DAY, HOUR
from twin.units.decanter.model import discretise
from twinctl.main import main


class Machine(NamedTuple):
    """Its torque goes as load / speed^0.8. The operator moves the speed, by `moves` as a share of it."""

    torque: float
    speed: float
    noise: float = 0.03
    moves: float = 0.15
    load: float = 0.1


MACHINES = {
    "light and slow": Machine(900, 0.8),
    "erratic": Machine(1500, 1.0, 0.2, 0.4, 0.3),
    "light and fast": Machine(600, 5.0, moves=0),
    "fast": Machine(2500, 12.0),
    "heavy": Machine(9000, 3.0, moves=0),
    "huge": Machine(40_000, 1.5),
    "near the paper's point": Machine(2000, 6.0, 0.01, load=0.03),
}


def export(machine, period, seed=0, days=10):
    """It stands still for most of the time, and then reads a slightly negative speed."""
    rng, seconds = np.random.default_rng(seed), np.arange(0, days * DAY, period)
    hour, count = (seconds // HOUR).astype(int), len(seconds)
    on = hour % 72 < 14
    speed = machine.speed * np.exp(machine.moves * rng.normal(size=days * 24))[hour]
    load = 1 + machine.load * np.sin(seconds / (3 * HOUR) + seed)
    torque = machine.torque * load * (machine.speed / speed) ** 0.8 * rng.lognormal(0, machine.noise, count)
    return seconds, {"torque": torque * on, "diff_speed": np.where(on, speed, -0.02), "on": 1.0 * on}


def outcomes(config, signals):
    unit, rows = Unit(config), np.column_stack([signals[channel.tag] for channel in config.channels()])
    return [unit.tick(tick * config.period.ms, row, ()) for tick, row in enumerate(rows.tolist())]


def assert_told_to_fit(config, signals):
    running = [x for x, on in zip(outcomes(config, signals), signals["on"], strict=True) if on]
    statuses = Counter(outcome.status for outcome in running)
    assert statuses["untrusted"] >= 0.8 * len(running), statuses
    assert all("fit" in x.reason.lower() and x.advice is None for x in running if x.status == "untrusted")


@pytest.mark.parametrize("period", [600, 3600])
@pytest.mark.parametrize("name", MACHINES)
def test_another_machine_is_untrusted_from_its_first_days(name, period):
    machine, running = MACHINES[name], {"running": {"tag": "on", "above": 0.5}}
    for seed, keys in enumerate([running, {}, running | {"modes": MODES}, {"target_torque": machine.torque}]):
        config = configure("decanter", period=f"{period}s", **keys)
        assert_told_to_fit(config, export(machine, period, seed)[1])


@pytest.mark.parametrize("period", ["10s", "10min", "1h"])
@pytest.mark.parametrize("keys", [{}, {"modes": MODES}, {"modes": MODES, "target_torque": 4000}])
def test_a_machine_like_the_defaults_needs_no_fit(period, keys):
    config = configure("decanter", period=period, **keys)
    signals = simulate(config, 3000 * config.period).signals
    assert np.mean([outcome.status == "ok" for outcome in outcomes(config, signals)]) > 0.98


@pytest.mark.parametrize("name", ["light and slow", "erratic", "fast"])
def test_a_fit_on_hourly_rows_writes_nothing_absurd(name, tmp_path):
    seconds, signals = export(MACHINES[name], HOUR, days=30)
    times = pl.Series((1_778_198_400 + seconds) * 1000, dtype=pl.Int64).cast(pl.Datetime("ms", "UTC"))
    pl.DataFrame({"time": times, **signals}).write_csv(rows := tmp_path / "rows.csv")
    (plant := tmp_path / "plant.toml").write_text(
        '[units.d]\nkind = "decanter"\nperiod = "1h"\nrunning = { tag = "on", above = 0.5 }\n'
        'tags = { torque = "torque", diff_speed = "diff_speed" }\n'
    )
    main(["fit", str(rows), "--plant", str(plant), "--out", str(plant)])
    config = parse_plant(plant.read_text()).unit("d")
    assert config.torque_sd <= max(250, signals["torque"][signals["on"] > 0].std())
    if config.has_default_gain:
        assert_told_to_fit(config, signals)
    else:
        true = -0.8 * MACHINES[name].torque / MACHINES[name].speed
        assert discretise(config).gain == pytest.approx(true, rel=0.3)
