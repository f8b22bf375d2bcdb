"""What every kind of unit does on a tick, around its own mathematics.

A kind supplies a `Twin`. `Unit` decides whether the plant is running and whether its signals can be trusted,
calls the twin, and withholds advice that shouldn't be given. So a twin only ever sees a running plant with
known inputs, and a twin that breaks down costs one alert and a fresh start, not the process.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from twin import kinds
from twin.core import state
from twin.core.alerts import Alerts
from twin.core.modes import ModeTracker
from twin.core.sensors import Sensors
from twin.spec.config import UnitConfig


class Twin(Protocol):
    """A kind's mathematics, built as `Twin(config, alerts)`. `values` follow the order of its `SIGNALS`."""

    mode: str | None  # None until it can tell

    def restart(self, values: Sequence[float], seconds: float) -> None:
        """Begin, or resume after `seconds` unseen: settle the fast states, and doubt the parameters."""

    def step(self, values: Sequence[float]) -> None:
        """Advance one period. Inputs are known; an output is NaN unless it has a fresh sample."""

    def estimates(self) -> tuple[float, ...]:
        """In the order of `ESTIMATES`, with NaN for what is unknown."""

    def advise(self, values: Sequence[float]) -> tuple[tuple[float, ...] | None, str | None]:
        """The next move and steady target of each setpoint, or None; and the solver's status, if any."""


class Outcome(NamedTuple):
    estimates: tuple[float, ...]
    status: str
    advice: tuple[float, ...] | None
    solver: str | None
    actual: list[float]


class Unit:
    STATE = ("alerts", "modes", "sensors", "twin", "inputs", "running", "stepped", "warm", "samples")

    def __init__(self, config: UnitConfig) -> None:
        self.config, self.period = config, config.period.ms
        self.alerts = Alerts()
        self.modes = ModeTracker(config, self.alerts)
        self.sensors = Sensors(config, self.alerts)
        self.twin: Twin = kinds.part(config.kind, "twin").Twin(config, self.alerts)
        signals = list(config.SIGNALS.values())
        self.required = [i for i, signal in enumerate(signals) if signal.required and not signal.measured]
        self.outputs = [i for i, signal in enumerate(signals) if signal.measured]
        self.advised = [list(config.SIGNALS).index(name) for name in config.SETPOINTS]
        self.flow = list(config.SIGNALS).index(config.THROUGHPUT) if config.THROUGHPUT else None
        self.inputs = [math.nan] * len(signals)  # the last known value of each input
        self.running = True
        self.stepped: int | None = None  # when the twin last advanced
        self.warm, self.samples = 0, 0  # when its warm-up ends, and the samples that it has had in it

    def tick(self, time: int, readings: Sequence[float], expired: Sequence[int]) -> Outcome:
        """Run one tick. `readings` has a value or NaN for each channel; `expired` lists those too old."""
        self.alerts.now = time
        values = self.sensors.signals(readings)
        actual = [values[i] for i in self.advised]
        try:
            status = self._observe(time, readings, values, expired)
            advice, solver = self.twin.advise(values) if status == "ok" else (None, None)
            estimates = self.twin.estimates()
            if advice is None:
                status = "failed" if status == "ok" else status
            elif not math.isfinite(sum(advice)):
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
        self, time: int, readings: Sequence[float], values: list[float], expired: Sequence[int]
    ) -> str:
        """Advance the twin if the plant runs, and return the status of the advice."""
        if not self._is_running(readings, values):
            if self.modes.mode != "stopped":
                self._stop()
            return "stopped"
        self.sensors.check(readings, expired)
        blind = bool(expired) and self.sensors.blind(expired)
        if blind and not self._coast(values):
            return "stale"
        if self.stepped != time - self.period:
            self.twin.restart(values, 0.0 if self.stepped is None else (time - self.stepped) / 1000)
            self.warm, self.samples = time + self.config.warm_up.ms, 0
        self.twin.step(values)
        self.stepped, self.inputs = time, values
        if self.twin.mode != self.modes.mode and self.twin.mode is not None:
            self.modes.enter(self.twin.mode)
        if self.samples < 2:
            self.samples += any(not math.isnan(values[i]) for i in self.outputs)
        return "stale" if blind else "ok" if time >= self.warm and self.samples >= 2 else "warming_up"

    def _is_running(self, readings: Sequence[float], values: Sequence[float]) -> bool:
        """While the deciding tag is unknown, the unit is taken to be as it last was."""
        if self.config.running and not math.isnan(readings[-1]):
            self.running = self.config.running.holds(readings[-1])
        if self.flow is not None:
            flow = values[self.flow]
            return self.running and not (flow <= 0 or (math.isnan(flow) and self.modes.mode == "stopped"))
        return self.running

    def _coast(self, values: list[float]) -> bool:
        """With an input lost, run on its last value and learn nothing. False if it never had one."""
        for i in self.required:
            if math.isnan(values[i]):
                values[i] = self.inputs[i]
                for output in self.outputs:
                    values[output] = math.nan
        return not any(math.isnan(values[i]) for i in self.required)

    def _stop(self) -> None:
        """A drift outlasts a stop, since the parameter is still off. Alerts about operation don't."""
        for name in list(self.alerts.firing):
            if not name.endswith("_drift") and name not in ("mode_change", "mode_flapping", "twin_failed"):
                self.alerts.resolve(name, "The unit has stopped.")
        self.alerts.pending.clear()
        self.sensors.forget()
        self.modes.enter("stopped")

    def _fail(self, error: Exception) -> None:
        self._start_afresh("The twin is starting afresh.", keep="twin_failed")
        message = f"The twin broke down ({type(error).__name__}: {error}) and is starting afresh."
        self.alerts.fire("twin_failed", message, "critical")

    def _start_afresh(self, reason: str, keep: str = "") -> None:
        self.twin, self.stepped = kinds.part(self.config.kind, "twin").Twin(self.config, self.alerts), None
        for name in [name for name in self.alerts.firing if name != keep]:
            self.alerts.resolve(name, reason)

    def adopt(self, old: "Unit") -> None:
        """Carry on from a unit with an earlier description, keeping what has been learnt if it still fits."""
        saved: dict[str, Any] = state.dump(old)
        keys = ("kind", "period", *self.config.RESTART_KEYS)
        fits = all(getattr(old.config, key, None) == getattr(self.config, key) for key in keys)
        if [channel.tag for channel in old.sensors.channels] != [ch.tag for ch in self.sensors.channels]:
            del saved["sensors"], saved["running"]
        state.load(self, saved if fits else {"alerts": saved["alerts"], "modes": saved["modes"]})
        if not fits:
            self._start_afresh("The plant file has changed, and the twin is starting afresh.")
        for name in [name for name in self.alerts.firing if not name.endswith("_drift")]:
            self.alerts.resolve(name, "The plant file has changed; this is judged anew.")
