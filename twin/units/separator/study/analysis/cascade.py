"""The thesis's decentralised control: a PI from density to recirculation, over a flow loop for each actuator.

The flow loops have the thesis's settings (its tables 6.1 and 6.2), and the valve's are scheduled on the
recirculation pump's signal. The thesis prints no model of the pump or the valve, so `FlowLoops` assumes one.
It prints no settings for the density loop either, which gets Ziegler and Nichols's.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import sosfreqz

from twin.arrays import Array
from twin.errors import InputError
from twin.numeric import clamp
from twin.spec.keys import Range
from twin.units.separator import ripple
from twin.units.separator.config import Config
from twin.units.separator.study.analysis.rig import Flows


class Settings(NamedTuple):
    """K (1 + 1 / (Ti s) + Td s), in seconds."""

    K: float
    Ti: float
    Td: float = 0.0


PUMP = Settings(60, 3.4)  # % for each t/h, like the valve's
VALVE, VALVE_AT_FULL_PUMP = Settings(12, 2.5, 0.4), Settings(16, 2, 1)
SCHEDULE = (65.0, 75.0)  # the pump's signal, in %, over which one set gives way to the other

# Assumed: both actuators are first-order lags, and the pump, as it nears full speed, weakens the valve.
LAG, SUBSTEP = 1.0, 0.25  # seconds
PUMP_SPAN, VALVE_SPAN = 1.1, 1.75  # flow at 100%, as multiples of the flow's upper limit
VALVE_LOSS = 0.25  # of its gain, at full pump speed


class Pid:
    """The derivative acts on the measurement. The integral is kept in the output's unit, so a change of
    settings causes no bump, and it stops while it would push the output further past a limit."""

    def __init__(self, limits: Range, period: float, output: float, measured: float) -> None:
        self.limits, self.period, self.integral, self.previous = limits, period, output, measured

    def step(self, settings: Settings, target: float, measured: float) -> float:
        K, Ti, Td = settings
        error, slope = target - measured, (measured - self.previous) / self.period
        wanted = self.integral + K * (error - Td * slope)
        output = clamp(wanted, self.limits)
        if (wanted - output) * K * error <= 0:
            self.integral += K * error * self.period / Ti
        self.previous = measured
        return output


def valve_settings(pump: float) -> Settings:
    share = clamp((pump - SCHEDULE[0]) / (SCHEDULE[1] - SCHEDULE[0]), (0, 1))
    return Settings(
        *(low + share * (high - low) for low, high in zip(VALVE, VALVE_AT_FULL_PUMP, strict=True))
    )


class FlowLoops:
    """The valve and the pump under their controllers. Flows are scaled to the thesis's machine."""

    def __init__(self, config: Config, flows: Flows) -> None:
        self.substeps = math.ceil(config.period / SUBSTEP)
        substep = config.period / self.substeps
        self.approach = 1 - math.exp(-substep / LAG)
        self.scales = config.heavy_flow_limits[1] / 2.3, config.recirc_flow_limits[1] / 1.5
        self.heavy, self.recirc = flows[0] / self.scales[0], flows[1] / self.scales[1]
        signal = 100 * self.recirc / (1.5 * PUMP_SPAN)
        self.pump = Pid((0, 100), substep, signal, self.recirc)
        self.valve = Pid((0, 100), substep, self.heavy / _valve_gain(signal), self.heavy)

    def __call__(self, targets: Flows) -> Flows:
        """The mean flows over the next tick."""
        heavy = recirc = 0.0
        for _ in range(self.substeps):
            pump = self.pump.step(PUMP, targets[1] / self.scales[1], self.recirc)
            valve = self.valve.step(valve_settings(pump), targets[0] / self.scales[0], self.heavy)
            self.recirc += self.approach * (1.5 * PUMP_SPAN * pump / 100 - self.recirc)
            self.heavy += self.approach * (_valve_gain(pump) * valve - self.heavy)
            heavy, recirc = heavy + self.heavy, recirc + self.recirc
        return heavy * self.scales[0] / self.substeps, recirc * self.scales[1] / self.substeps


def _valve_gain(pump: float) -> float:
    return 2.3 * VALVE_SPAN / 100 * (1 - VALVE_LOSS * clamp((pump - 50) / 50, (0, 1)))


class Ultimate(NamedTuple):
    """Where proportional control alone would oscillate steadily."""

    gain: float
    period: float  # seconds

    def ziegler_nichols(self) -> Settings:
        return Settings(0.45 * self.gain, self.period / 1.2)


def ultimate(config: Config, pulse: Array) -> Ultimate:
    """From the density's response, tick by tick, to a unit pulse of the recirculation's set point."""
    response = np.fft.rfft(pulse, 16 * len(pulse))
    w = np.linspace(0, np.pi, len(response))
    if len(sections := ripple.design(config)):
        response *= sosfreqz(sections, w)[1]
    beyond = np.flatnonzero(np.unwrap(np.angle(response)) <= 1e-9 - np.pi)
    if not len(beyond):
        raise InputError("the density loop has no ultimate gain, so Ziegler and Nichols's rule doesn't apply")
    return Ultimate(float(1 / abs(response[beyond[0]])), float(2 * np.pi / w[beyond[0]] * config.period))


class DensityLoop:
    """A `Law`: recirculation follows the filtered density, and the heavy flow keeps its target."""

    def __init__(
        self, config: Config, settings: Settings, target: float, flows: Flows, density: float
    ) -> None:
        self.settings, self.target, self.heavy = settings, target, flows[0]
        self.sections = ripple.design(config)
        self.memory = ripple.settled(self.sections, density)
        self.pid = Pid(config.recirc_flow_limits, config.period, flows[1], density)

    def __call__(self, density: float, flows: Flows, inlet: float) -> Flows:
        filtered = ripple.apply(self.sections, self.memory, density)
        return self.heavy, self.pid.step(self.settings, self.target, filtered)
