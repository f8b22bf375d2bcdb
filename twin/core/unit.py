"""What every kind of unit does on a tick, around its own mathematics.

A kind supplies a `Twin`. `Unit` decides whether the plant is running and whether its signals can be trusted,
calls the twin, and withholds advice that shouldn't be given. So a twin only ever sees a running plant with
known inputs, and a twin that breaks down costs one alert and a fresh start, not the process.
"""

import math
from collections.abc import Sequence

from twin import kinds
from twin.core.alerts import Alerts
from twin.core.contract import Outcome, Twin, Values
from twin.core.modes import ModeTracker
from twin.core.sensors import Sensors
from twin.spec.config import UnitConfig


class Unit:
    """One unit's twin, with its instruments, its mode and its alerts."""

    LASTING = ("alerts", "modes")  # these outlive a twin that starts afresh
    STATE = (*LASTING, "sensors", "twin", "inputs", "running", "stepped", "warm", "samples")

    def __init__(self, config: UnitConfig) -> None:
        self.config, self.period = config, config.period.ms
        self.alerts = Alerts()
        self.modes = ModeTracker(config, self.alerts)
        self.sensors = Sensors(config, self.alerts)
        self.twin = self._new_twin()
        self.required = [name for name, s in config.SIGNALS.items() if s.required and not s.measured]
        self.outputs = [name for name, signal in config.SIGNALS.items() if signal.measured]
        self.inputs = dict.fromkeys(config.SIGNALS, math.nan)  # the signals at the twin's last step
        self.running = True
        self.stepped: int | None = None  # when the twin last advanced
        self.warm, self.samples = 0, 0  # when its warm-up ends, and the samples that it has had in it

    def tick(self, time: int, readings: Sequence[float], expired: Sequence[int]) -> Outcome:
        """Run one tick. `readings` has a value or NaN for each channel; `expired` lists those too old."""
        self.alerts.now = time
        signals = self.sensors.signals(readings)
        actual = {name: signals[name] for name in self.config.SETPOINTS}
        try:
            status = self._observe(time, readings, signals, expired)
            advice, solver = self.twin.advise(signals) if status == "ok" else (None, None)
            estimates = self.twin.estimates()
            if advice is None:
                status = "failed" if status == "ok" else status
            elif not math.isfinite(sum(advice.values())):
                raise FloatingPointError("the advice is not finite")
        except Exception as error:  # whatever it is, the other units and the next tick must go on
            self._fail(error)
            return Outcome(self.twin.estimates(), "failed", None, None, actual)
        if self.alerts.firing:
            self.modes.settle()
            if status == "ok":
                self.alerts.resolve("twin_failed", "The twin has warmed up again.")
        return Outcome(estimates, status, advice, solver, actual)

    def _observe(
        self, time: int, readings: Sequence[float], signals: dict[str, float], expired: Sequence[int]
    ) -> str:
        """Advance the twin if the plant runs, and return the status of the advice."""
        if not self._is_running(readings, signals):
            if self.modes.mode != "stopped":
                self._stop()
            return "stopped"
        self.sensors.check(readings, expired)
        blind = bool(expired) and self.sensors.blind(expired)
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

    def _stop(self) -> None:
        """A drift outlasts a stop, since the parameter is still off. Alerts about operation don't."""
        for name in list(self.alerts.firing):
            if not name.endswith("_drift") and name not in ("mode_change", "mode_flapping", "twin_failed"):
                self.alerts.resolve(name, "The unit has stopped.")
        self.alerts.pending.clear()
        self.sensors.forget()
        self.modes.enter("stopped")

    def _fail(self, error: Exception) -> None:
        self.start_afresh("The twin is starting afresh.", keep="twin_failed")
        message = f"The twin broke down ({type(error).__name__}: {error}) and is starting afresh."
        self.alerts.fire("twin_failed", message, "critical")

    def start_afresh(self, reason: str, keep: str = "") -> None:
        """Forget all that the twin has learnt, and resolve the alerts that rested on it."""
        self.twin, self.stepped = self._new_twin(), None
        for name in [name for name in self.alerts.firing if name != keep]:
            self.alerts.resolve(name, reason)

    def _new_twin(self) -> Twin:
        return kinds.find(self.config.kind).twin()(self.config, self.alerts)
