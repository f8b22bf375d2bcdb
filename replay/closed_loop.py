"""A twin beside a plant that is not its model, with the advice followed or ignored.

The samples go through the real `Processor` as records, so advice arrives as late as it would at a plant. A
follower adds each `<setpoint>_change` to the newest setting, once. While advice is withheld, the plant's own
controller takes over. Ignoring the advice gives that controller's figures on the same days, and the alerts.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from replay.realistic import Rig, Scenario, entries
from streams.events.measurements import epoch_ms
from streams.processor import Processor
from twin.core.contract import Outcome
from twin.identify import scoring
from twin.identify.record import ages, runs
from twin.identify.simulation.scenario import Series
from twin.identify.simulation.unlike import Moment
from twin.spec.config import UnitConfig
from twin.spec.quantities import DAY

MONTH = 30 * DAY
BLOCK = 4096  # steps that are kept as objects before they become arrays
UNSEEN = Outcome({}, "", None, None, {})


class AlertChange(NamedTuple):
    """A change of an alert above `info`."""

    second: float
    alert: str
    state: str
    direction: str | None
    message: str


@dataclass(frozen=True)
class Rehearsal:
    """What happened, with an element for each tick. NaN stands for unknown."""

    config: UnitConfig
    seconds: Series
    running: NDArray[np.bool_]  # the plant was in production
    advised: NDArray[np.bool_]  # and advice had arrived for it
    truth: Mapping[str, Series]
    readings: Mapping[str, Series]  # as the historian stored them, by signal
    estimates: Mapping[str, Series]
    actual: Mapping[str, Series]  # the settings, as the twin read them
    status: NDArray[np.object_]
    reason: NDArray[np.object_]
    told: Sequence[AlertChange]

    @property
    def coverage(self) -> float:
        """The share of the running time with advice."""
        return float(self.advised.sum() / self.running.sum())

    def within(self, when: NDArray[np.bool_]) -> float:
        """The share of these ticks on which the true plant met the unit's goal."""
        if (goal := self.config.goal()) is None or not when.any():
            return math.nan
        true, (low, high) = self.truth[goal.estimate][when], goal.limits
        return float(np.mean((true >= low) & (true <= high)))

    def prediction(self) -> scoring.Prediction:
        """What the scorecard predicts from this run, with no probe checked."""
        columns: dict[str, Series] = {}
        for name, signal in self.config.SIGNALS.items():
            x, constant = self.readings[name], self.config.constant(name)
            if signal.measured:
                columns |= {name: x, f"{name}_measured": x, f"{name}_checked": np.zeros(len(x))}
            else:
                held = x[np.arange(len(x)) - ages(np.isfinite(x))]
                columns[name] = held if constant is None else np.full(len(x), constant)
        columns |= self.estimates
        ok = self.status == "ok"
        parts = [part for part in runs(np.append(True, ok[1:] != ok[:-1])) if ok[part.start]]
        stretches = [{name: x[part].tolist() for name, x in columns.items()} for part in parts]
        return scoring.predict(self.config, stretches)

    @property
    def fired(self) -> list[AlertChange]:
        """Each time that an alert was told, or told again."""
        return [told for told in self.told if told.state == "firing"]

    @property
    def alerts_a_month(self) -> float:
        """How often alerts were told."""
        return len(self.fired) * MONTH / (len(self.seconds) * self.config.period)

    @property
    def standing(self) -> float:
        """The share of all the time in which some alert stood."""
        stood = np.zeros(len(self.seconds), bool)
        for name in {told.alert for told in self.told}:
            own = [told for told in self.told if told.alert == name]
            states = np.array([False, *(told.state == "firing" for told in own)])
            stood |= states[np.searchsorted([told.second for told in own], self.seconds, side="right")]
        return float(stood.mean())

    def delay(self, alert: str, since: float, direction: str | None = None) -> float:
        """Seconds from `since` until that alert was told, "up" or "down" if asked; or infinity."""
        found = (x for x in self.fired if x.alert == alert and direction in (None, x.direction))
        return min((x.second - since for x in found if x.second >= since), default=math.inf)


def rehearse(config: UnitConfig, scenario: Scenario, seconds: float, follow: bool) -> Rehearsal:
    """Run a fresh twin beside its kind's unlike plant."""
    loop = _Loop(config, scenario, follow)
    count = round(seconds / config.period)
    first = (loop.rig.time - scenario.start) / 1000
    for done in range(0, count, BLOCK):
        loop.run(min(BLOCK, count - done))
    loop.finish()

    def joined(group: str) -> dict[str, Any]:
        return {name: np.concatenate(parts)[:count] for name, parts in loop.columns[group].items()}

    return Rehearsal(
        config,
        first + float(config.period) * np.arange(count),
        truth=joined("truth"),
        readings=joined("readings"),
        estimates=joined("estimates"),
        actual=joined("actual"),
        told=loop.told,
        **joined("ticks"),
    )


class _Loop:
    """The plant and the twin, a record at a time."""

    def __init__(self, config: UnitConfig, scenario: Scenario, follow: bool) -> None:
        self.config, self.follow = config, follow
        self.rig = Rig(config, scenario)
        self.processor = Processor("unit", config)
        self.changes: dict[str, float] | None = None
        self.due = self.rig.time  # the next tick that the twin has yet to give
        self.columns: dict[str, dict[str, list[NDArray[Any]]]] = defaultdict(lambda: defaultdict(list))
        self.told: list[AlertChange] = []

    def run(self, count: int) -> None:
        moments: list[Moment] = []
        outcomes: list[Outcome] = []
        advised = []
        for _ in range(count):
            time, samples, moment = self.rig.step(self.changes if self.follow else None)
            moments.append(moment)
            advised.append(moment.running and self.changes is not None)
            records: list[dict[str, Any]] = [{"time": time, "values": samples}]
            if moment.journal:
                records += [{"time": entry.pop("time"), "journal": entry} for entry in entries(time, moment)]
            self.changes = None
            self._send(records, outcomes)
        self._keep("truth", moments[0].truth, [moment.truth for moment in moments])
        self._keep("readings", self.config.SIGNALS, [moment.readings for moment in moments])
        self.columns["ticks"]["running"].append(np.array([moment.running for moment in moments], bool))
        self.columns["ticks"]["advised"].append(np.array(advised, bool))
        self._keep_outcomes(outcomes)

    def finish(self) -> None:
        """Close the ticks that `lateness` has kept open."""
        outcomes: list[Outcome] = []
        self._send([{"time": self.rig.time - self.rig.period, "values": {}, "end": True}], outcomes)
        self._keep_outcomes(outcomes + [UNSEEN] * ((self.rig.time - self.due) // self.rig.period))

    def _send(self, records: Iterable[object], outcomes: list[Outcome]) -> None:
        """Take the ticks one by one, so that none goes unseen. The newest one's advice stands."""
        processor, period = self.processor, self.rig.period
        waiting = map(msgspec.json.encode, records)
        while True:
            taken = processor.take(waiting, 1)
            if taken.ticks and processor.time is not None and (outcome := processor.latest):
                outcomes += [UNSEEN] * ((processor.time - self.due) // period) + [outcome]
                self.due = processor.time + period
                advice = outcome.advice
                self.changes = {x: advice[f"{x}_change"] for x in self.config.SETPOINTS} if advice else None
            if not processor.aligner.unclosed:
                return

    def _keep_outcomes(self, outcomes: Sequence[Outcome]) -> None:
        self._keep("estimates", self.config.ESTIMATES, [outcome.estimates for outcome in outcomes])
        self._keep("actual", self.config.SETPOINTS, [outcome.actual for outcome in outcomes])
        self.columns["ticks"]["status"].append(np.array([outcome.status for outcome in outcomes], object))
        self.columns["ticks"]["reason"].append(np.array([outcome.reason for outcome in outcomes], object))
        events = self.processor.events()
        if rejected := events.get("rejected"):
            raise ValueError(f"the twin rejected a record of the simulated plant: {rejected[0].decode()}")
        for event in map(msgspec.json.decode, events.get("alerts", ())):
            if event["severity"] != "info":
                second = (epoch_ms(datetime.fromisoformat(event["time"])) - self.rig.start) / 1000
                self.told.append(AlertChange(second, *(event[field] for field in AlertChange._fields[1:])))

    def _keep(self, group: str, names: Iterable[str], rows: Sequence[Mapping[str, float]]) -> None:
        for name in names:
            self.columns[group][name].append(np.array([row.get(name, math.nan) for row in rows], float))
