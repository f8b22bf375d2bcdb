"""The paper's cascade of two bootstrap particle filters.

The first stage follows the acid tank and k12 from the first probe. The second takes the first's mean as its
inlet, and follows the other two tanks and k3 from the second probe. A stage is a cloud: one row for each
state, the parameter last, and one column for each particle. A tick is

1. move every particle by the model, plus noise;
2. weight it by the likelihood of the reading;
3. if too few particles carry the weight, resample, and then move the parameters.

The last move is Liu and West's: shrink toward the mean and add just the noise that keeps the variance, which
renews the cloud without forgetting. The paper's own form (`estimator = "paper"`) has a random walk instead.
"""

import math

import numpy as np

from twin.core.compiled import Array, kernel
from twin.core.kalman import dot
from twin.units.wtp import chemistry, model
from twin.units.wtp.config import K3_RANGE, K12_RANGE, Config
from twin.units.wtp.estimator import GATE, PRIOR_K3_SD, PRIOR_LOG_K12_SD, Belief
from twin.units.wtp.model import A0, DOSE, K12_FACTOR, M0, M1, M_IN, P_IN

DISCOUNT = 0.95
SHRINK = (3 * DISCOUNT - 1) / (2 * DISCOUNT)


@kernel
def _move_acid_tank(cloud: Array, drive: Array, minutes: float) -> None:
    """Rows M0, P0, ln k12. Each state relaxes exponentially, so the step is exact."""
    m_end, m_decay = drive[M_IN] - drive[DOSE], math.exp(-drive[A0] * minutes)
    for i in range(cloud.shape[1]):
        rate = drive[A0] + math.exp(cloud[2, i]) * drive[K12_FACTOR]
        p_end = drive[P_IN] - drive[DOSE] * drive[A0] / rate
        cloud[0, i] = m_end + (cloud[0, i] - m_end) * m_decay
        cloud[1, i] = p_end + (cloud[1, i] - p_end) * math.exp(-rate * minutes)


@kernel
def _two_tanks(
    first: float, second: float, inlet: float, r: float, k3: float, drive: Array, minutes: float
) -> Array:
    """The filter and transport tanks' M or P, and r, after one tick with a constant inlet."""
    frozen = drive.copy()
    frozen[A0] = 0.0
    x = np.array([inlet, 0.0, first, 0.0, r, second, 0.0])
    model.advance(x, 0.0, k3, frozen, minutes)
    return np.array([x[model.M1], x[model.M2], x[model.R]])


@kernel
def _move_later_tanks(
    cloud: Array, m_in: float, p_in: float, r: float, drive: Array, minutes: float
) -> float:
    """Rows M1, P1, M2, P2, k3. The step is linear in these and the inlet, so four runs serve all particles.

    r depends on nothing uncertain, so the particles share it. Returns its new value.
    """
    first = _two_tanks(1.0, 0.0, 0.0, r, 0.0, drive, minutes)
    second = _two_tanks(0.0, 1.0, 0.0, r, 0.0, drive, minutes)
    inlet = _two_tanks(0.0, 0.0, 1.0, r, 0.0, drive, minutes)
    acid = _two_tanks(0.0, 0.0, 0.0, r, 1.0, drive, minutes)
    for row, feed in enumerate((m_in, p_in)):
        for i in range(cloud.shape[1]):
            a, b, k3 = cloud[row, i], cloud[row + 2, i], cloud[4, i]
            cloud[row, i] = first[0] * a + inlet[0] * feed + acid[0] * k3
            cloud[row + 2, i] = first[1] * a + second[1] * b + inlet[1] * feed + acid[1] * k3
    return acid[2]


@kernel
def _reweight(weights: Array, m: Array, p: Array, water: Array, reading: float, sd: float) -> float:
    """Multiply in the likelihood, normalise, and return the effective number of particles.

    The likelihood has a floor at the gate, so a spike that no particle explains changes nothing.
    """
    total, squares, expected = 0.0, 0.0, chemistry.ph_of_many(m, p, water)
    for i in range(len(weights)):
        error = min(abs(reading - expected[i]) / sd, 2 * GATE)
        weights[i] *= math.exp(-0.5 * error * error) + math.exp(-0.5 * GATE * GATE)
        total += weights[i]
    for i in range(len(weights)):
        weights[i] /= total
        squares += weights[i] * weights[i]
    return 1 / squares


@kernel
def _add(rows: Array, noise: Array, sd: float) -> None:
    for row in range(len(noise)):
        for i in range(noise.shape[1]):
            rows[row, i] += sd * noise[row, i]


@kernel
def _means(weights: Array, cloud: Array) -> Array:
    return np.array([dot(weights, cloud[row]) for row in range(len(cloud) - 1)])


@kernel
def _moments(weights: Array, values: Array) -> tuple[float, float]:
    mean, variance = dot(weights, values), 0.0
    for i in range(len(values)):
        variance += weights[i] * (values[i] - mean) ** 2
    return mean, math.sqrt(variance)


class Stage:
    """One cloud of weighted particles."""

    STATE = ("cloud", "weights")

    def __init__(self, parameter: Array, states: int, limits: tuple[float, float], walk: float) -> None:
        self.limits, self.walk, count = limits, walk, len(parameter)
        self.cloud = np.vstack([np.zeros((states, count)), np.clip(parameter, *limits)])
        self.weights = np.full(count, 1 / count)

    def diffuse(self, rng: np.random.Generator, state_sd: float, minutes: float) -> None:
        _add(self.cloud, rng.standard_normal(self.cloud[:-1].shape), state_sd)
        self.wander(rng, minutes)

    def wander(self, rng: np.random.Generator, minutes: float) -> None:
        if self.walk:
            step = rng.normal(0, self.walk * math.sqrt(minutes), len(self.weights))
            self.cloud[-1] = np.clip(self.cloud[-1] + step, *self.limits)

    def resample(self, rng: np.random.Generator, liu_west: bool) -> None:
        """Systematic resampling."""
        count, (mean, sd) = len(self.weights), self.moments(self.cloud[-1])
        chosen = np.searchsorted(np.cumsum(self.weights), (rng.random() + np.arange(count)) / count)
        self.cloud = np.ascontiguousarray(self.cloud[:, np.minimum(chosen, count - 1)])
        self.weights.fill(1 / count)
        if liu_west:
            jitter = rng.normal(0, math.sqrt(1 - SHRINK**2) * sd, count)
            self.cloud[-1] = np.clip(SHRINK * self.cloud[-1] + (1 - SHRINK) * mean + jitter, *self.limits)

    def moments(self, values: Array) -> tuple[float, float]:
        return _moments(self.weights, values)

    def means(self) -> list[float]:
        return _means(self.weights, self.cloud).tolist()


class Cascade:
    """The two stages, as an estimator."""

    STATE = ("rng", "acid", "later", "r")

    def __init__(self, config: Config) -> None:
        self.config, self.minutes, self.paper = config, config.period / 60, config.estimator == "paper"
        self.rng = np.random.default_rng(config.seed)
        count = config.particles or (100 if self.paper else 1000)
        self.least_effective = count * (0.9 if self.paper else 0.5)
        k12_walk = 0.005 * self.paper if config.k12_walk is None else config.k12_walk
        k3_walk = 0.015 * self.paper if config.k3_walk is None else config.k3_walk
        log_k12 = self.rng.normal(math.log(config.k12), PRIOR_LOG_K12_SD, count)
        self.acid = Stage(log_k12, 2, (math.log(K12_RANGE[0]), math.log(K12_RANGE[1])), k12_walk)
        self.later = Stage(np.abs(self.rng.normal(config.k3, PRIOR_K3_SD, count)), 4, K3_RANGE, k3_walk)
        self.r = 0.0

    def restart(self, drive: Array, minutes: float) -> None:
        """Every particle starts at its own steady state."""
        for stage in (self.acid, self.later):
            stage.wander(self.rng, min(minutes, 10_000))
        self.acid.cloud[:2] = np.transpose(
            [model.settled(k12, 0.0, drive)[:2] for k12 in np.exp(self.acid.cloud[2])]
        )
        unit = model.settled(0.0, 1.0, drive)
        self.r, acid = unit.item(model.R), unit[M0] - unit[M1]
        self.later.cloud[:4] = np.tile(self.acid.cloud[:2], (2, 1)) - acid * self.later.cloud[4]

    def step(self, drive: Array, water: Array, ph_acid: float, ph_outlet: float) -> None:
        m_before, p_before = self.acid.means()
        _move_acid_tank(self.acid.cloud, drive, self.minutes)
        self._correct(self.acid, water, ph_acid - self.config.ph_acid_bias)
        m_after, p_after = self.acid.means()
        m_in, p_in = (m_before + m_after) / 2, (p_before + p_after) / 2
        self.r = _move_later_tanks(self.later.cloud, m_in, p_in, self.r, drive, self.minutes)
        self._correct(self.later, water, ph_outlet - self.config.ph_outlet_bias)

    def _correct(self, stage: Stage, water: Array, reading: float) -> None:
        stage.diffuse(self.rng, self.config.process_sd * math.sqrt(min(self.minutes, 10)), self.minutes)
        if not math.isnan(reading):
            m, p = stage.cloud[-3], stage.cloud[-2]
            if _reweight(stage.weights, m, p, water, reading, self.config.ph_sd) < self.least_effective:
                stage.resample(self.rng, liu_west=not self.paper)

    def belief(self) -> Belief:
        m1, p1, m2, p2 = self.later.means()
        x = np.array([*self.acid.means(), m1, p1, self.r, m2, p2])
        k12, k3 = self.acid.moments(np.exp(self.acid.cloud[2])), self.later.moments(self.later.cloud[4])
        return Belief(x, *k12, *k3, (self.config.ph_acid_bias, self.config.ph_outlet_bias))
