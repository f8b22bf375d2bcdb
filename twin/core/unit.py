"""What every kind of unit does on a tick, around its own mathematics.

A kind supplies a `Twin`. `Unit` decides whether the plant is running and whether its signals can be trusted,
calls the twin, and withholds advice that shouldn't be given. So a twin only ever sees a running plant with
known inputs, and a twin that breaks down costs one alert and a fresh start, not the process.

    1. Carry out the journal's entries whose time has come.
    2. Make signals of the readings.
    3. Observe: advance the twin, if the plant runs and its inputs are known.
    4. Check that the model holds, and ask for advice only if it does and the twin is warm.
"""

import math
from collections.abc import Sequence
from typing import ClassVar

from twin import kinds
from twin.alerts.registry import Alerts
from twin.alerts.rule import Ending
from twin.alerts.watches import BY_STATUS, FAILED, PAUSED, Reason
from twin.core import state
from twin.core.contract import Advice, Outcome, Twin, Values
from twin.core.journal import Entry, Journal
from twin.core.labs import Labs
from twin.core.modes import ModeTracker
from twin.core.sensors import Sensors
from twin.core.validity import Validity
from twin.spec.config import UnitConfig


class Unit:
    """One unit's twin, with its instruments, its mode and its alerts."""

    LASTING = ("alerts", "modes", "journal", "paused_until")  # these outlive a twin that starts afresh
    STATE = (
        *(*LASTING, "sensors", "labs", "validity", "twin"),
        *("inputs", "running", "stepped", "warm", "samples"),
    )
    RENAMED: ClassVar = {"validity": "trust", "paused_until": None}

    def __init__(self, config: UnitConfig) -> None:
        self.config, self.period = config, config.period.ms
        self.alerts = Alerts(
            config.bands(), config.rules(), {name: x.tags for name, x in config.tags.items()}
        )
        self.modes = ModeTracker(config, self.alerts)
        self.journal = Journal()
        self.sensors = Sensors(config, self.alerts)
        self.labs = Labs(config, self.alerts)
        self.validity = Validity(config, self.alerts)
        self.twin = self._new_twin()
        self.required = [name for name, s in config.SIGNALS.items() if s.required and not s.measured]
        self.outputs = [name for name, signal in config.SIGNALS.items() if signal.measured]
        self.changes = [(name, f"{name}_change") for name in config.SETPOINTS]
        self.inputs = dict.fromkeys(config.SIGNALS, math.nan)  # the signals at the twin's last step
        self.running = True
        self.paused_until: int | None = None  # the last tick on which a routine event still shows
        self.stepped: int | None = None  # when the twin last advanced
        self.warm, self.samples = 0, 0  # when its warm-up ends, and the samples that it has had in it

    def tick(self, time: int, readings: Sequence[float], expired: Sequence[int]) -> Outcome:
        """Run one tick. `readings` has a value or NaN for each channel; `expired` lists those too old."""
        alerts = self.alerts
        alerts.now = time
        if self.journal.waiting:
            for entry in self.journal.due(time):
                self.heed(entry)
        signals = self.sensors.signals(readings)
        actual = {name: signals[name] for name in self.config.SETPOINTS}
        if self.config.pause or alerts.paused:
            self._follow_pause(time, readings)
        try:
            status = self._observe(time, readings, signals, expired)
            estimates = self.twin.estimates()
            values, solver, status, reason = (
                self._advise(signals, estimates) if status == "ok" else Advice(None, status=status)
            )
        except Exception as error:  # whatever it is, the other units and the next tick must go on
            self._fail(error)
            return Outcome(self.twin.estimates(), "failed", None, None, actual)
        if status == "untrusted" and not self.changes:  # it has no stream of advice to say so in
            alerts.watches.suspend(Reason(status, reason or ""))
        else:
            alerts.watches.suspend(BY_STATUS.get(status, PAUSED if alerts.paused else None))
        if alerts.firing:
            self.modes.settle()
            if status == "ok":
                alerts.resolve("twin_failed", "The twin has warmed up again.")
        if alerts.shelved:
            alerts.unshelve()
        return Outcome(estimates, status, values, solver, actual, reason)

    def heed(self, entry: Entry) -> None:
        """Carry out a journal entry now. One that can't be raises `InputError`, and changes nothing."""
        mistake = self.journal.withdraw(entry) if entry["action"] == "withdraw" else None
        if entry["action"] in ("maintenance", "end_maintenance"):
            self.journal.plan(entry)
        try:
            self._withdraw(mistake) if mistake else self._carry_out(entry)
        except Exception as error:
            self._fail(error)

    def start_afresh(self, reason: str, ended_by: Ending) -> None:
        """Forget all that the twin has learnt, and resolve the alerts that rested on it."""
        self.alerts.watches.reset()
        self.twin, self.stepped = self._new_twin(), None
        self.validity = Validity(self.config, self.alerts)
        state.broadcast(self.twin, "paused", self.alerts.paused)
        self.alerts.end_on("restart", reason, ended_by)

    def _observe(
        self, time: int, readings: Sequence[float], signals: dict[str, float], expired: Sequence[int]
    ) -> str:
        """Advance the twin if the plant runs, and return the status of the advice so far."""
        if (status := self._idle(time, readings, signals)) is not None:
            return status
        self.sensors.check(readings, expired)
        self.labs.note(time, signals)
        missing = bool(expired) and self.sensors.inputs_missing(expired)
        if missing and not self._coast(signals):
            return "stale"
        if self.stepped != time - self.period:
            self.twin.restart(signals, 0.0 if self.stepped is None else (time - self.stepped) / 1000)
            self.warm, self.samples = time + self.config.warm_up.ms, 0
        self.twin.step(signals)
        self.stepped, self.inputs = time, signals
        if self.twin.mode != self.modes.mode and self.twin.mode is not None:
            self.modes.enter(self.twin.mode)
        if self.samples < 2:
            self.samples += any(not math.isnan(signals[name]) for name in self.outputs)
        return "stale" if missing else "ok" if time >= self.warm and self.samples >= 2 else "warming_up"

    def _idle(self, time: int, readings: Sequence[float], signals: Values) -> str | None:
        """The status, if there is nothing to learn from this tick."""
        running = self._is_running(readings, signals)
        if self.journal.windows and self.journal.in_maintenance(time):
            self._stand_down("The unit is under maintenance.")
            return "maintenance"
        if running:
            return None
        if self.modes.mode != "stopped":
            self._stand_down("The unit has stopped.")
            self.modes.enter("stopped")
        return "stopped"

    def _is_running(self, readings: Sequence[float], signals: Values) -> bool:
        """While the deciding tag is unknown, the unit is taken to be as it last was."""
        config = self.config
        if config.running and not math.isnan(deciding := readings[self.sensors.places["running"]]):
            self.running = config.running.holds(deciding)
        if config.THROUGHPUT:
            flow = signals[config.THROUGHPUT]
            return self.running and not (flow <= 0 or (math.isnan(flow) and self.modes.mode == "stopped"))
        return self.running

    def _follow_pause(self, time: int, readings: Sequence[float]) -> None:
        """A routine event counts during a stop too. An unknown tag is no event, or it would never end."""
        pause = self.config.pause
        if pause and pause.holds(readings[self.sensors.places["pause"]]):
            self.paused_until = time + pause.afterwards.ms
        elif self.paused_until is not None and (time > self.paused_until or not pause):
            self.paused_until = None
        if self.alerts.paused != (paused := self.paused_until is not None):
            self.alerts.paused = paused
            state.broadcast(self.twin, "paused", paused)

    def _coast(self, signals: dict[str, float]) -> bool:
        """With an input lost, run on its last value and learn nothing. False if it never had one."""
        for name in self.required:
            if math.isnan(signals[name]):
                signals[name] = self.inputs[name]
                signals.update(dict.fromkeys(self.outputs, math.nan))
        return not any(math.isnan(signals[name]) for name in self.required)

    def _advise(self, signals: Values, estimates: Values) -> Advice:
        """The twin's advice, with each move as a change too, unless it can't be trusted."""
        if reason := self.validity.update(signals, estimates):
            return Advice.untrusted(reason)
        if not self.changes:
            return Advice({})
        if self.alerts.firing and (reason := self.labs.inhibit_reason() or self.sensors.inhibit_reason()):
            return Advice.untrusted(reason)
        advice = self.twin.advise(signals)
        if (values := advice.values) is None:
            return advice._replace(status="failed") if advice.status == "ok" else advice
        for name, change in self.changes:
            values[change] = values[name] - signals[name]
        if not math.isfinite(sum(values.values())):
            raise FloatingPointError("the advice is not finite")
        return advice

    def _carry_out(self, entry: Entry) -> None:
        alerts = self.alerts
        match entry["action"]:
            case "ack" if entry["alert"] in alerts.firing:
                alerts.firing[entry["alert"]]["acknowledged"] = True
            case "shelve":
                alerts.shelved[entry["alert"]] = entry["until"]
            case "unshelve" if entry["alert"] in alerts.shelved:
                alerts.shelved[entry["alert"]] = alerts.now
                alerts.unshelve()
            case "maintenance" if self.journal.in_maintenance(alerts.now):
                self._stand_down("The unit is under maintenance.")
            case "calibrated":
                self.labs.calibrated(entry["signal"], entry["time"])
                self.sensors.calibrated(entry["signal"])
                state.broadcast(self.twin, "calibrated", entry["signal"])
            case "relearn":
                alerts.end_on("relearn", "The present state is the new normal, and is learnt anew.")
                state.broadcast(self.twin, "relearn")
            case "lab":
                self.journal.keep(entry)
                is_output = self.config.SIGNALS[entry["signal"]].measured
                if not (is_output and self.journal.in_maintenance(alerts.now)):
                    self._take_sample(entry)

    def _take_sample(self, lab: Entry) -> None:
        signal, (scale, offset) = lab["signal"], self.config.conversion(lab["signal"])
        if not self.config.SIGNALS[signal].measured:
            self.sensors.sampled(signal, lab["time"], scale * lab["value"] + offset)
        else:
            error = self.labs.check(signal, lab["time"], scale * lab["value"] + offset)
            if not math.isnan(error):
                state.broadcast(self.twin, "checked", signal, error)

    def _withdraw(self, mistake: Entry) -> None:
        """If it was the lab value in force, the newest of the others counts again."""
        signal, time = mistake["signal"], mistake["time"]
        others = self.journal.labs_of(signal)
        if self.config.SIGNALS[signal].measured:
            others = [lab for lab in others if self.labs.has_readings(signal, lab["time"])]
            was_in_force = self.labs.withdraw(signal, time, is_replaced=bool(others))
        else:
            was_in_force = self.sensors.withdraw(signal, time)
        if was_in_force:
            state.broadcast(self.twin, "withdrawn", signal)
            if others:
                self._take_sample(others[-1])

    def _stand_down(self, reason: str) -> None:
        self.alerts.end_on("stop", reason)
        self.alerts.pending.clear()
        self.sensors.forget()

    def _fail(self, error: Exception) -> None:
        self.start_afresh("The twin is starting afresh.", "void")
        self.alerts.watches.suspend(FAILED)
        self.alerts.fire("twin_failed", f"it is starting afresh after {type(error).__name__}: {error}.")

    def _new_twin(self) -> Twin:
        return kinds.find(self.config.kind).twin()(self.config, self.alerts)
