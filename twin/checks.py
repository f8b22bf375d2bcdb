"""The suite that every kind of unit passes, for its author to call.

    checks.check("heat_exchanger")                       # all of it; raises `Failed` at the first fault

    @pytest.mark.parametrize("check", checks.CHECKS)     # or a test for each
    def test_it_conforms(check):
        check(checks.Case("heat_exchanger", {"area": 40}))

It checks what the rest of the product relies on: that a twin is a pure function of its ticks, that its state
is all in `STATE` and doesn't grow, and that no input makes it break down or advise outside its limits. It
says nothing of whether the mathematics is right.
"""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from twin import kinds
from twin.alerts.catalog import COMMON
from twin.core import state
from twin.core.contract import Outcome
from twin.core.journal import Entry
from twin.core.unit import Unit
from twin.plant import unit_from_data
from twin.spec import schema
from twin.spec.config import UnitConfig

Row = list[float]  # a tick's readings: one for each channel, with the `running` tag last


class Failed(AssertionError):
    """A kind breaks a rule. The message says which, and where."""


@dataclass(frozen=True)
class Case:
    """A kind with some keys of its own. It gets every signal, and learns its references quickly."""

    kind: str
    keys: Mapping[str, Any] = field(default_factory=dict)
    typical: Mapping[str, float] = field(default_factory=dict)  # each signal, for a kind with no simulator

    @property
    def config(self) -> UnitConfig:
        tags = {name: name for name in kinds.find(self.kind).config.SIGNALS}
        table = {"kind": self.kind, "tags": tags, "running": {"tag": "on", "above": 0.5}, **self.keys}
        period = unit_from_data("unit", table).period
        return unit_from_data("unit", {"learn_for": f"{40 * period}s", **table})

    def having(self, **keys: Any) -> "Case":
        return replace(self, keys={**self.keys, **keys})

    def clean(self, ticks: int) -> list[Row]:
        """A running plant: the kind's simulator, or else the typical values with a little noise."""
        config, rng = self.config, np.random.default_rng(0)
        if simulator := kinds.find(self.kind).simulator:
            seconds = np.arange(ticks, dtype=float) * float(config.period)
            signals = simulator().Simulator(config, rng, ()).run(seconds).signals
        elif lacking := config.SIGNALS.keys() - self.typical.keys():
            raise Failed(f"the kind has no simulator, so give `typical` values of {sorted(lacking)}")
        else:
            signals = {name: value * rng.normal(1, 0.002, ticks) for name, value in self.typical.items()}
        columns = [signals.get(ch.signal, np.full(ticks, math.nan)) for ch in config.channels()[:-1]]
        return np.column_stack([*columns, np.ones(ticks)]).tolist()

    def rough(self, ticks: int) -> list[Row]:
        """The same with bad samples, a stop and a gap."""
        table = np.array(self.clean(ticks))
        table[np.random.default_rng(1).random(table.shape) < 0.02] = math.nan
        table[40:50, -1] = 0.0
        table[70:80] = math.nan
        return table.tolist()


def check(kind: str, keys: Mapping[str, Any] = {}, typical: Mapping[str, float] = {}) -> None:
    """Run every check on an installed kind."""
    for one in CHECKS:
        one(Case(kind, keys, typical))


def its_tables_agree(case: Case) -> None:
    """The names in `Config` refer to one another, and a configuration survives being stored."""
    config = case.config
    config.check()
    estimates = [name + suffix for name in config.bands() for suffix in ("", "_sd", "_reference")]
    estimates += [goal.estimate] if (goal := config.goal()) else []
    estimates += ["misfit"] if config.SETPOINTS else []
    keys = [*config.RESTART_KEYS, *(f"{name}_limits" for name in config.SETPOINTS)]
    _include("ESTIMATES", config.ESTIMATES, estimates)
    _include("SIGNALS", config.SIGNALS, config.SETPOINTS)
    _include("the keys", config.__struct_fields__, keys)
    for rule in config.rules().values():
        _include("SIGNALS", config.SIGNALS, rule.signals)
        _include("ESTIMATES or SIGNALS", ["", *config.ESTIMATES, *config.SIGNALS], [rule.estimate])
    stored = json.loads(json.dumps(schema.to_data(config)))
    _require(unit_from_data("unit", stored) == config, "its configuration changes when it is stored")


def a_restart_changes_nothing(case: Case) -> None:
    """Stored and loaded after every tick, it gives the very same results."""
    config = case.config
    steady, restarted = Unit(config), Unit(config)
    for tick, row in enumerate(case.rough(260)):
        results = [_stored((_tick(unit, tick, row), unit.alerts.changes)) for unit in (steady, restarted)]
        _require(results[0] == results[1], f"tick {tick} differs after a restart: is all its state in STATE?")
        steady.alerts.changes.clear()
        saved, restarted = json.loads(_stored(restarted)), Unit(config)
        lost = state.load(restarted, saved)
        _require(not lost, f"{', '.join(lost)} can't be loaded: state must keep its first type and shape")


def asking_changes_nothing(case: Case) -> None:
    """`estimates` and `advise` only read."""
    unit = Unit(case.having(warm_up="0s").config)
    for tick, row in enumerate(case.clean(50)):
        _tick(unit, tick, row)
    before = _stored(unit)
    answers = [_stored((unit.twin.estimates(), unit.twin.advise(unit.inputs))) for _ in range(2)]
    _require(answers[0] == answers[1] and _stored(unit) == before, "asking for advice changes its state")


def it_runs_and_stops_at_any_period(case: Case) -> None:
    for variant in (case, case.having(period="5min"), case.having(period="1h")):
        unit = Unit(variant.having(warm_up="0s").config)
        statuses = {outcome.status for outcome in _sound(unit, variant.rough(200))}
        _require("stopped" in statuses, "it never stops")
        _require(
            bool(statuses & {"ok", "untrusted"}), f"it never warms up at a period of {unit.config.period}"
        )


def its_own_plant_gets_advice(case: Case) -> None:
    """On a clean plant the advice comes to be `ok`, and the watched parameters come to be known."""
    config = case.config
    outcomes = list(_sound(Unit(config), case.clean(400 + config.warm_up.ms // config.period.ms)))
    _require(any(outcome.status == "ok" for outcome in outcomes), f"it is never ok: {outcomes[-1].reason}")
    for name in config.bands():
        _require(math.isfinite(outcomes[-1].estimates[name]), f"{name} stays unknown")


def no_input_breaks_it(case: Case) -> None:
    """Spells of any values that the signals may have, their extremes included."""
    config, rng = case.having(warm_up="0s").config, np.random.default_rng(0)
    ranges = [channel.valid for channel in config.channels()[:-1]]
    for _ in range(20):
        rows: list[Row] = []
        for _ in range(8):
            choices = [(rng.uniform(*valid), *valid, *np.clip([0, 1], *valid), math.nan) for valid in ranges]
            rows += [[*(float(rng.choice(some)) for some in choices), 1.0]] * int(rng.integers(1, 13))
        list(_sound(Unit(config), rows))


def it_takes_the_journal(case: Case) -> None:
    """Calibrations, lab values and a new normal leave it working."""
    unit, rows = Unit(case.config), case.clean(200)
    list(_sound(unit, rows[:100]))
    now = unit.alerts.now
    for channel, value in zip(unit.config.channels()[:-1], rows[99], strict=False):
        if not math.isnan(value):
            unit.heed(Entry(time=now, action="lab", signal=channel.signal, value=value))
        unit.heed(Entry(time=now, action="calibrated", signal=channel.signal))
    unit.heed(Entry(time=now, action="relearn"))
    list(_sound(unit, rows[100:], first=100))


def its_state_does_not_grow(case: Case) -> None:
    unit, rows = Unit(case.config), case.rough(3000)
    list(_sound(unit, rows[:600]))
    early = _size(state.dump(unit.twin))
    list(_sound(unit, rows[600:], first=600))
    late = _size(state.dump(unit.twin))
    _require(late < 1.2 * early + 100, f"its state grew from {early} values to {late}")


CHECKS: tuple[Callable[[Case], None], ...] = (
    its_tables_agree,
    a_restart_changes_nothing,
    asking_changes_nothing,
    it_runs_and_stops_at_any_period,
    its_own_plant_gets_advice,
    no_input_breaks_it,
    it_takes_the_journal,
    its_state_does_not_grow,
)


def _sound(unit: Unit, rows: Iterable[Row], first: int = 0) -> Iterator[Outcome]:
    """Run ticks, and check on each what must always hold."""
    config = unit.config
    declared = [*config.alerts(), *COMMON]
    for tick, row in enumerate(rows, first):
        outcome = _tick(unit, tick, row)
        if failure := unit.alerts.firing.get("twin_failed"):
            raise Failed(f"{failure['message']} The readings were {row}.")
        _include("its estimates", outcome.estimates, config.ESTIMATES)
        _include("ALERTS", declared, unit.alerts.firing)
        _include("MODES", (*config.modes_known, None), [unit.modes.mode])
        _require(outcome.status != "untrusted" or bool(outcome.reason), "`untrusted` needs a reason")
        for name in config.SETPOINTS if outcome.advice else ():
            low, high = getattr(config, f"{name}_limits")
            for key in (name, f"{name}_target"):
                value = (outcome.advice or {}).get(key, math.nan)
                _require(low <= value <= high, f"it advises {key} = {value}, outside {name}_limits")
        yield outcome


def _tick(unit: Unit, tick: int, row: Row) -> Outcome:
    lost = [i for i, reading in enumerate(row) if math.isnan(reading)]
    return unit.tick(tick * unit.period, list(row), lost)


def _stored(value: Any) -> str:
    return json.dumps(state.dump(value))


def _size(data: Any) -> int:
    parts = data.values() if isinstance(data, dict) else data if isinstance(data, list) else None
    return 1 if parts is None else sum(map(_size, parts))


def _include(table: str, names: Iterable[str | None], wanted: Iterable[str | None]) -> None:
    if lacking := set(wanted).difference(names):
        raise Failed(f"{table} must include {sorted(map(str, lacking))}")


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise Failed(fault)
