"""What every kind of unit does on a tick, around its own mathematics.

A kind supplies a `Twin`. `Unit` decides whether the plant is running and whether its signals can be trusted,
calls the twin, and withholds advice that shouldn't be given. So a twin only ever sees a running plant with
known inputs, and a twin that breaks down costs one alert and a fresh start, not the process.

    1. Carry out the journal's entries whose time has come.
    2. Make signals of the readings.
    3. Observe: advance the twin, if the plant runs and its inputs are known.
    4. Judge: ask for advice only if the twin is warm and can be trusted.
"""

import math
from collections.abc import Sequence

from twin import kinds
from twin.core import state
from twin.core.alerts import Alerts
from twin.core.contract import Advice, Outcome, Twin, Values
from twin.core.journal import Entry, Journal
from twin.core.labs import Labs
from twin.core.modes import ModeTracker
from twin.core.sensors import Sensors
from twin.core.trust import Trust
from twin.spec.config import UnitConfig

UNWATCHED = {  # by status
    "stopped": "The unit is stopped. It waits for a start.",
    "stale": "A signal that it needs is missing. It waits for samples.",
    "maintenance": "The unit is under maintenance. It waits for the end of that.",
    "failed": "The twin broke down. It waits for a fresh start.",
}
OUTLASTING = (
    "_drift",
    "_lab_mismatch",
    "mode_change",
    "mode_flapping",
    "twin_failed",
)  # ends of alerts' names
ABOUT_RECORDS = (
    "clock_excursion",
    "clock_skew",
    "records_rejected",
)  # alerts that are raised upstream of a tick


class Unit:
    """One unit's twin, with its instruments, its mode and its alerts."""

    LASTING = ("alerts", "modes", "journal")  # these outlive a twin that starts afresh
    STATE = (*LASTING, "sensors", "labs", "trust", "twin", "inputs", "running", "stepped", "warm", "samples")

    def __init__(self, config: UnitConfig) -> None:
        self.config, self.period = config, config.period.ms
        self.alerts = Alerts(config.bands())
        self.modes = ModeTracker(config, self.alerts)
        self.journal = Journal()
        self.sensors = Sensors(config, self.alerts)
        self.labs = Labs(config, self.alerts)
        self.trust = Trust(config, self.alerts)
        self.twin = self._new_twin()
        self.required = [name for name, s in config.SIGNALS.items() if s.required and not s.measured]
        self.outputs = [name for name, signal in config.SIGNALS.items() if signal.measured]
        self.changes = [(name, f"{name}_change") for name in config.SETPOINTS]
        self.inputs = dict.fromkeys(config.SIGNALS, math.nan)  # the signals at the twin's last step
        self.running = True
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
        try:
            status = self._observe(time, readings, signals, expired)
            estimates = self.twin.estimates()
            values, solver, status, reason = (
                self._advise(signals, estimates) if status == "ok" else Advice(None, status=status)
            )
        except Exception as error:  # whatever it is, the other units and the next tick must go on
            self._fail(error)
            return Outcome(self.twin.estimates(), "failed", None, None, actual)
        if alerts.firing:
            self.modes.settle()
            if status == "ok":
                alerts.resolve("twin_failed", "The twin has warmed up again.")
        if alerts.shelved:
            alerts.unshelve()
        return Outcome(estimates, status, values, solver, actual, reason)

    def heed(self, entry: Entry) -> None:
        """Carry out a journal entry now."""
        try:
            self._carry_out(entry)
        except Exception as error:
            self._fail(error)

    def start_afresh(self, reason: str, keep: str = "") -> None:
        """Forget all that the twin has learnt, and resolve the alerts that rested on it."""
        self.alerts.watches.reset()
        self.twin, self.stepped = self._new_twin(), None
        self.trust = Trust(self.config, self.alerts)
        for name in [name for name in self.alerts.firing if name not in (keep, *ABOUT_RECORDS)]:
            self.alerts.resolve(name, reason)

    def _observe(
        self, time: int, readings: Sequence[float], signals: dict[str, float], expired: Sequence[int]
    ) -> str:
        """Advance the twin if the plant runs, and return the status of the advice so far."""
        if (status := self._idle(time, readings, signals)) is not None:
            self.alerts.watches.suspend(UNWATCHED[status])
            return status
        self.sensors.check(readings, expired)
        self.labs.note(time, signals)
        blind = bool(expired) and self.sensors.blind(expired)
        self.alerts.watches.suspend(UNWATCHED["stale"] if blind else None)
        if blind and not self._coast(signals):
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
        return "stale" if blind else "ok" if time >= self.warm and self.samples >= 2 else "warming_up"

    def _idle(self, time: int, readings: Sequence[float], signals: Values) -> str | None:
        """The status, if there is nothing to learn from this tick."""
        running = self._is_running(readings, signals)
        if self.journal.maintenance is not None:
            if time < self.journal.maintenance:
                return "maintenance"
            self.journal.maintenance = None
        if running:
            return None
        if self.modes.mode != "stopped":
            self._stand_down("The unit has stopped.")
            self.modes.enter("stopped")
        return "stopped"

    def _is_running(self, readings: Sequence[float], signals: Values) -> bool:
        """While the deciding tag is unknown, the unit is taken to be as it last was."""
        config = self.config
        if config.running and not math.isnan(deciding := readings[self.sensors.running]):
            self.running = config.running.holds(deciding)
        if config.THROUGHPUT:
            flow = signals[config.THROUGHPUT]
            return self.running and not (flow <= 0 or (math.isnan(flow) and self.modes.mode == "stopped"))
        return self.running

    def _coast(self, signals: dict[str, float]) -> bool:
        """With an input lost, run on its last value and learn nothing. False if it never had one."""
        for name in self.required:
            if math.isnan(signals[name]):
                signals[name] = self.inputs[name]
                signals.update(dict.fromkeys(self.outputs, math.nan))
        return not any(math.isnan(signals[name]) for name in self.required)

    def _advise(self, signals: Values, estimates: Values) -> Advice:
        """The twin's advice, with each move as a change too, unless it can't be trusted."""
        if not self.changes:
            return Advice({})
        if reason := self.trust.doubt(signals, estimates) or (self.alerts.firing and self.labs.doubt()):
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
            case "maintenance" if entry["until"] > alerts.now or self.journal.maintenance:
                self.journal.maintenance = entry["until"]
                self._stand_down("The unit is under maintenance.")
            case "calibrated":
                self.labs.calibrated(entry["signal"], entry["time"])
                self.sensors.calibrated(entry["signal"])
                state.tell(self.twin, "calibrated", entry["signal"])
            case "relearn":
                for name in [name for name in alerts.firing if name.endswith("_drift")]:
                    alerts.resolve(
                        name, "The present state is the new normal, and the reference is learnt anew."
                    )
                state.tell(self.twin, "relearn")
            case "lab":
                self._take_sample(entry["signal"], entry["time"], entry["value"])

    def _take_sample(self, signal: str, time: int, value: float) -> None:
        scale, offset = self.config.conversion(signal)
        if not self.config.SIGNALS[signal].measured:
            self.sensors.sampled(signal, time, scale * value + offset)
        elif self.journal.maintenance is None:
            error = self.labs.check(signal, time, scale * value + offset)
            if not math.isnan(error):
                state.tell(self.twin, "checked", signal, error)

    def _stand_down(self, reason: str) -> None:
        """A drift outlasts a stop, since the parameter is still off. Alerts about operation don't."""
        for name in [name for name in self.alerts.firing if not name.endswith(OUTLASTING + ABOUT_RECORDS)]:
            self.alerts.resolve(name, reason)
        self.alerts.pending.clear()
        self.sensors.forget()

    def _fail(self, error: Exception) -> None:
        self.start_afresh("The twin is starting afresh.", keep="twin_failed")
        self.alerts.watches.suspend(UNWATCHED["failed"])
        message = f"The twin broke down ({type(error).__name__}: {error}) and is starting afresh."
        self.alerts.fire("twin_failed", message, "critical")

    def _new_twin(self) -> Twin:
        return kinds.find(self.config.kind).twin()(self.config, self.alerts)
