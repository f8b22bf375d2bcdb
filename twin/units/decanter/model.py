"""The decanter's torque.

    torque = τ0 + (a s + c)/(s + b) Δω + noise        x' = -b x + Δω,   torque = τ0 + (c - b a) x + a Δω

A faster conveyor first meets more resistance (a > 0), then empties the bowl (c < 0): the response starts
the wrong way. τ0 stands for the feed, and is what the twin estimates. Speeds here are in rpm.
"""

import math
from typing import NamedTuple

from twin.units.decanter.config import Config

RAD_PER_RPM = math.pi / 30
NOISE_INTERVAL = 10.0  # seconds between the samples that `noise_correlation` describes


class Model(NamedTuple):
    """The model with its input held over one period: x ← phi x + gamma speed."""

    phi: float
    gamma: float
    h: float
    d: float
    rho: float  # the noise's correlation from one tick to the next

    @property
    def gain(self) -> float:
        """Lasting change of torque, Nm per rpm."""
        return self.torque(self.settled(1.0), 1.0)

    def settled(self, speed: float) -> float:
        return self.gamma * speed / (1 - self.phi)

    def advance(self, x: float, speed: float) -> float:
        return self.phi * x + self.gamma * speed

    def torque(self, x: float, speed: float) -> float:
        """The torque without τ0."""
        return self.h * x + self.d * speed


def discretise(config: Config) -> Model:
    a, b, c = config.a, config.b, config.c
    phi = math.exp(-b * config.period)
    rho = config.noise_correlation ** (config.period / NOISE_INTERVAL)
    return Model(phi, (1 - phi) / b * RAD_PER_RPM, c - b * a, a * RAD_PER_RPM, rho)


def long_run_variance(config: Config, model: Model) -> float:
    """n times the variance of the mean of n torque samples."""
    return config.torque_sd**2 * (1 + model.rho) / (1 - model.rho)
