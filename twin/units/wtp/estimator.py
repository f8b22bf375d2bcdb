"""The joint extended Kalman filter on the tanks' states, ln k12, k3 and, if asked, the probes' biases.

Its Jacobians are finite differences of the model and of the pH curve, so neither is written twice.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from twin.core import kalman
from twin.core.compiled import Array, kernel
from twin.units.wtp import chemistry, model
from twin.units.wtp.config import K3_RANGE, K12_RANGE, PROBES, Config
from twin.units.wtp.model import M0, M2, STATES, R

LOG_K12, K3, BIAS = STATES, STATES + 1, STATES + 2  # the filter's further states; the second bias follows
PRIOR_LOG_K12_SD, PRIOR_K3_SD, PRIOR_BIAS_SD = 0.7, 2.0, 0.1
FITTED_SD = 0.15  # of either rate, as a fraction, where the budget takes up the rest of a gap
PRIOR_STATE_SD = (0.01, 0.05, 0.05, 0.05, 1e-4, 0.05, 0.05)
GATE, PATIENCE = 4.0, 5  # a reading beyond 4 sd is a spike, until it is the fifth in a row
NUDGE = 1e-5


class Belief(NamedTuple):
    """What an estimator knows. k12 and k3 are at 15 °C."""

    x: Array
    k12: float
    k12_sd: float
    k3: float
    k3_sd: float
    biases: tuple[float, float]


class Estimator(Protocol):
    """The Kalman filter, or the particles."""

    def restart(self, drive: Array, minutes: float) -> None:
        """Settle the tanks, after so long unseen."""

    def step(self, drive: Array, water: Array, ph_acid: float, ph_outlet: float) -> None:
        """Advance one period, and take in the readings that aren't NaN."""

    def belief(self) -> Belief:
        """What it knows now."""


@kernel
def predict(mean: Array, cov: Array, Q: Array, drive: Array, minutes: float) -> None:
    """Carry the belief over one tick, in place."""
    n, moved = len(mean), mean.copy()
    model.advance(moved, math.exp(mean[LOG_K12]), mean[K3], drive, minutes)
    F, nudged = np.zeros((n, n)), np.empty(n)
    F[BIAS, BIAS] = F[BIAS + 1, BIAS + 1] = 1.0
    for j in range(BIAS):
        for i in range(n):
            nudged[i] = mean[i]
        nudged[j] += NUDGE
        model.advance(nudged, math.exp(nudged[LOG_K12]), nudged[K3], drive, minutes)
        for i in range(n):
            F[i, j] = (nudged[i] - moved[i]) / NUDGE
    kalman.store(mean, cov, moved, kalman.predict(mean, cov, F, moved, Q)[1])


@kernel
def condition(
    mean: Array, cov: Array, probe: int, reading: float, R: float, water: Array, force: bool
) -> bool:
    """Take in a probe's reading. Returns whether it lay beyond the gate, where it counts only by `force`."""
    i = M2 if probe else M0
    expected, H = chemistry.ph(mean[i], mean[i + 1], water), np.zeros(len(mean))
    H[i] = (chemistry.ph(mean[i] + NUDGE, mean[i + 1], water) - expected) / NUDGE
    H[i + 1] = (chemistry.ph(mean[i], mean[i + 1] + NUDGE, water) - expected) / NUDGE
    H[BIAS + probe] = 1.0
    innovation = reading - expected - mean[BIAS + probe]
    gate = GATE * math.sqrt(kalman.innovation_variance(cov, H, R))
    if force or abs(innovation) <= gate:
        new_mean, new_cov = kalman.condition(mean, cov, H, R, max(-gate, min(innovation, gate)))
        new_mean[LOG_K12] = max(math.log(K12_RANGE[0]), min(new_mean[LOG_K12], math.log(K12_RANGE[1])))
        new_mean[K3] = max(K3_RANGE[0], min(new_mean[K3], K3_RANGE[1]))
        kalman.store(mean, cov, new_mean, new_cov)
    return abs(innovation) > gate


class JointFilter:
    """The default estimator."""

    STATE = ("mean", "cov", "outliers")

    def __init__(self, config: Config) -> None:
        self.minutes, self.R = config.period / 60, config.ph_sd**2
        self.learn_bias, self.calibration = config.learn_bias, config.errors.calibration
        biases = [config.ph_acid_bias, config.ph_outlet_bias]
        self.mean = np.array([*[0.0] * STATES, math.log(config.k12), config.k3, *biases])
        bias_sd = PRIOR_BIAS_SD * config.learn_bias
        rates_sd = (FITTED_SD, FITTED_SD * config.k3) if config.wanders else (PRIOR_LOG_K12_SD, PRIOR_K3_SD)
        self.cov = np.diag(np.square([*PRIOR_STATE_SD, *rates_sd, bias_sd, bias_sd]))
        k12_walk = 0.003 if config.k12_walk is None else config.k12_walk
        k3_walk = 0.01 if config.k3_walk is None else config.k3_walk
        self.walks = np.square([k12_walk, k3_walk])  # variance per minute
        # A tank forgets its noise in some ten minutes, so a long period doesn't add up all of it.
        noise = np.full(STATES, config.process_sd**2 * min(self.minutes, 10))
        noise[R] = 0
        self.Q = np.diag([*noise, *self.walks * self.minutes, 0, 0])
        self.outliers = [0, 0]  # in a row, for each probe

    def restart(self, drive: Array, minutes: float) -> None:
        self.mean[:STATES] = model.settled(math.exp(self.mean[LOG_K12]), self.mean.item(K3), drive)
        self.cov[:STATES, :] = self.cov[:, :STATES] = 0
        self.cov[:STATES, :STATES] = np.diag(np.square(PRIOR_STATE_SD))
        for i, walk, most in zip((LOG_K12, K3), self.walks, (PRIOR_LOG_K12_SD, PRIOR_K3_SD), strict=True):
            self.cov[i, i] += min(walk * minutes, most**2)

    def step(self, drive: Array, water: Array, ph_acid: float, ph_outlet: float) -> None:
        predict(self.mean, self.cov, self.Q, drive, self.minutes)
        for probe, reading in enumerate((ph_acid, ph_outlet)):
            if not math.isnan(reading):
                force = self.outliers[probe] >= PATIENCE - 1
                beyond = condition(self.mean, self.cov, probe, reading, self.R, water, force)
                self.outliers[probe] = min(self.outliers[probe] + 1, PATIENCE) if beyond else 0

    def calibrated(self, signal: str) -> None:
        """A bias that is being learnt starts afresh."""
        if self.learn_bias and signal in PROBES:
            i = BIAS + PROBES.index(signal)
            self.mean[i] = self.cov[i, :] = self.cov[:, i] = 0.0
            self.cov[i, i] = self.calibration**2

    def belief(self) -> Belief:
        log_k12, k3, acid_bias, outlet_bias = self.mean[STATES:].tolist()
        k12 = math.exp(log_k12)
        k12_sd, k3_sd = k12 * kalman.sd(self.cov, LOG_K12), kalman.sd(self.cov, K3)
        return Belief(self.mean[:STATES], k12, k12_sd, k3, k3_sd, (acid_bias, outlet_bias))
